using System.Text;

namespace Angelfish.Client;

/// <summary>
/// Takes the log's commits in order, and shows each transaction of <see cref="IAngelfishClient.SubmitOnceAsync"/> once.
/// <see cref="IAngelfishClient.FollowOnceAsync"/> does that for you. Use this to save its state, and so to resume without reading
/// earlier commits again. It serves one thread at a time.
/// </summary>
public sealed class OnceFilter
{
    private const long Format = 0x31_45_43_4E_4F_46_41;

    /// <summary>Ids are forgotten together, once a sixteenth of the window has expired.</summary>
    private const long Span = OnceEnvelope.Window / 16;

    /// <summary>The ids that were shown, by their expiry over <see cref="Span"/>.</summary>
    private readonly Dictionary<long, HashSet<EnvelopeId>> _shown = [];

    /// <summary>From this time of the log on, it knows of every copy that matters.</summary>
    private long _completeAt;

    /// <summary>The commit that it takes next, or 0 if it has had none and takes any.</summary>
    public long NextIndex { get; private set; }

    /// <summary>The chain hash of the last commit that it took.</summary>
    public ReadOnlyMemory<byte> ChainHash { get; private set; }

    internal int Count => _shown.Values.Sum(ids => ids.Count);

    /// <summary>Reads what <see cref="Save"/> wrote.</summary>
    /// <exception cref="InvalidDataException">It is something else, or is cut short.</exception>
    public static OnceFilter Load(Stream stream)
    {
        using var reader = new BinaryReader(stream, Encoding.ASCII, leaveOpen: true);
        try
        {
            if (reader.ReadInt64() != Format)
                throw new InvalidDataException("this is not the saved state of a OnceFilter");
            var filter = new OnceFilter
            {
                NextIndex = reader.ReadInt64(),
                _completeAt = reader.ReadInt64(),
                ChainHash = reader.ReadBytes(reader.ReadByte()),
            };
            for (int spans = reader.ReadInt32(); spans > 0; spans--)
            {
                HashSet<EnvelopeId> ids = filter._shown[reader.ReadInt64()] = [];
                for (int count = reader.ReadInt32(); count > 0; count--)
                    ids.Add(new EnvelopeId(reader.ReadInt32(), reader.ReadInt32(), reader.ReadInt32(), reader.ReadInt32()));
            }

            return filter;
        }
        catch (EndOfStreamException error)
        {
            throw new InvalidDataException("the saved state of the OnceFilter is cut short", error);
        }
    }

    /// <summary>Writes 16 bytes for each transaction that it remembers, which are at most 4.5 million.</summary>
    public void Save(Stream stream)
    {
        using var writer = new BinaryWriter(stream, Encoding.ASCII, leaveOpen: true);
        writer.Write(Format);
        writer.Write(NextIndex);
        writer.Write(_completeAt);
        writer.Write(checked((byte)ChainHash.Length));
        writer.Write(ChainHash.Span);
        writer.Write(_shown.Count);
        foreach ((long span, HashSet<EnvelopeId> ids) in _shown)
        {
            writer.Write(span);
            writer.Write(ids.Count);
            foreach (EnvelopeId id in ids)
            {
                foreach (int word in (ReadOnlySpan<int>)[id.A, id.B, id.C, id.D])
                    writer.Write(word);
            }
        }
    }

    /// <summary>
    /// Returns the commit with its envelopes opened, and without those that are repeats or out of time. Other transactions stay
    /// as they are. A filter that began after commit 1 returns null, until no copy from before its start can matter.
    /// </summary>
    /// <exception cref="ArgumentException">The commit is not the next.</exception>
    public Commit? Apply(Commit commit)
    {
        ArgumentNullException.ThrowIfNull(commit);
        if (NextIndex > 0 && commit.Index != NextIndex)
            throw new ArgumentException($"this is commit {commit.Index}, and the filter takes {NextIndex} next", nameof(commit));
        long start = OnceEnvelope.TimeOf(commit);
        if (NextIndex == 0 && commit.Index > 1)
            _completeAt = start + OnceEnvelope.Window;
        (NextIndex, ChainHash) = (commit.Index + 1, commit.ChainHash);
        (List<ReadOnlyMemory<byte>> shown, List<int> positions) = ([], []);
        for (int position = 0; position < commit.Transactions.Count; position++)
        {
            ReadOnlyMemory<byte> transaction = commit.Transactions[position];
            bool isEnvelope = OnceEnvelope.Is(transaction.Span);
            if (isEnvelope && !IsFirstCopy(transaction.Span, start + position))
                continue;
            shown.Add(isEnvelope ? transaction[OnceEnvelope.HeadBytes..] : transaction);
            positions.Add(position);
        }

        ForgetExpired(start + commit.Transactions.Count);
        return start < _completeAt ? null : new Commit(commit.Index, shown, commit.ChainHash, commit.PreviousChainHash)
        {
            Round = commit.Round,
            Leader = commit.Leader,
            TransactionsBefore = commit.TransactionsBefore,
            Positions = positions,
        };
    }

    private bool IsFirstCopy(ReadOnlySpan<byte> envelope, long time)
    {
        long expiry = OnceEnvelope.ExpiryOf(envelope);
        if (!OnceEnvelope.IsInTime(expiry, time))
            return false;
        if (!_shown.TryGetValue(expiry / Span, out HashSet<EnvelopeId>? ids))
        {
            ForgetExpired(time);
            _shown[expiry / Span] = ids = [];
        }

        return ids.Add(OnceEnvelope.IdOf(envelope));
    }

    private void ForgetExpired(long time)
    {
        foreach (long span in _shown.Keys)
        {
            if (span < time / Span)
                _shown.Remove(span);
        }
    }
}
