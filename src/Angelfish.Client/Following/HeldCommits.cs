namespace Angelfish.Client;

/// <summary>
/// Holds commits back until a certificate vouches for them. A checkpoint's commits can take gigabytes, so past a limit it keeps
/// only their hashes, and they are read again once those are certified.
/// </summary>
internal sealed class HeldCommits(CommitVerifier verifier)
{
    private readonly List<(Commit? Commit, ReadOnlyMemory<byte> Hash)> _held = [];

    /// <summary>The hashes of the next commits, which are certified but were not kept.</summary>
    private readonly Queue<ReadOnlyMemory<byte>> _vouched = new();
    private long _firstIndex;
    private long _bytes;

    public long MostBytes { get; init; } = 256 << 20;

    /// <summary>Drops all that is not certified.</summary>
    public void Forget()
    {
        _held.Clear();
        _bytes = 0;
    }

    /// <summary>
    /// Takes a commit that hashes onto the one before. Fails if reading must start again after those that are ready.
    /// </summary>
    public bool TryAdd(Commit commit, string node, Queue<Commit> ready)
    {
        foreach (byte[] certificate in commit.Certificates)
        {
            (long index, byte[] hash) = verifier.Check(certificate, node);
            if (index < _firstIndex || index - _firstIndex >= _held.Count)
                continue;
            Require(hash, _held[(int)(index - _firstIndex)].Hash, node, index);
            Release((int)(index - _firstIndex) + 1, ready);
            if (_vouched.Count > 0)
                return false;
        }

        if (_vouched.TryPeek(out ReadOnlyMemory<byte> vouched))
        {
            Require(vouched, commit.ChainHash, node, commit.Index);
            _vouched.Dequeue();
            ready.Enqueue(commit);
            return true;
        }

        bool isKept = _held.Count == 0 || (_held[^1].Commit is not null && _bytes + commit.Bytes <= MostBytes);
        (_firstIndex, _bytes) = (commit.Index - _held.Count, _bytes + (isKept ? commit.Bytes : 0));
        _held.Add((isKept ? commit : null, commit.ChainHash));
        return _held.Count <= verifier.MostUncertified
            ? true
            : throw new ChainMismatchException($"{node} has sent no certificate for commits {_firstIndex} to {commit.Index}");
    }

    private static void Require(ReadOnlyMemory<byte> certified, ReadOnlyMemory<byte> sent, string node, long index)
    {
        if (!certified.Span.SequenceEqual(sent.Span))
            throw new ChainMismatchException($"{node} sent commits up to {index} that differ from the certified ones");
    }

    private void Release(int count, Queue<Commit> ready)
    {
        foreach ((Commit? commit, ReadOnlyMemory<byte> hash) in _held.Take(count))
        {
            _bytes -= commit?.Bytes ?? 0;
            if (commit is null)
                _vouched.Enqueue(hash);
            else
                ready.Enqueue(commit);
        }

        _held.RemoveRange(0, count);
        _firstIndex += count;
    }
}
