namespace Angelfish.Node;

/// <summary>
/// Checks all of a stopped node's log: checksums, the digests of payloads, the chain, checkpoints, the index,
/// and that a replay gets through. It goes on past a problem, with the next segment.
/// </summary>
internal sealed class LogVerifier(StoredNode node) : IDisposable
{
    private readonly LogReader _reader = new(node.Log);
    private readonly BufferPool _pool = new();
    private readonly Domain _domain = new(node.Committee.ChainId);
    private readonly LogEpochs _epochs = new(node.Committee);
    private readonly List<OutputVertex> _vertices = [];
    private readonly WireWriter _record = new(0);
    private readonly List<(Statement Checkpoint, LogPosition At)> _certified = [];
    private OutputRecord? _previous;
    private OutputRecord _lastMade;

    public List<string> Problems { get; } = [];

    public long Records { get; private set; }

    public long Checkpoints { get; private set; }

    public long FirstCommit { get; private set; } = 1;

    public OutputRecord? LastOutput { get; private set; }

    /// <summary>Where an unfinished write starts, which the next start cuts off.</summary>
    public LogPosition TornAt { get; private set; }

    /// <param name="onProgress">Gets the segments done, and how many there are.</param>
    public void Run(Action<int, int> onProgress)
    {
        int[] segments = LogDirectory.RequireSegments(node.Log);
        using IDisposable? logLock = LogDirectory.LockToRead(node.Log);
        using var scan = new LogScan(node.Log, node.Owner);
        FirstCommit = Pruner.FindFirstCommit(_reader, segments[0], segments[^1], error => Report(error.Message));
        _previous = segments[0] == 1 ? OutputRecord.Genesis(node.Committee) : null;
        foreach ((int done, int number) in segments.Index())
        {
            onProgress(done, segments.Length);
            Try(() =>
            {
                SegmentEnd end = scan.Read(number, number == segments[^1], Check);
                scan.ThrowIfDamaged(end);
                TornAt = end.Remainder == Remainder.TornWrite ? end.Position : default;
            });
        }

        if (Problems.Count == 0)
            Try(() => CheckIndex(node.Replay().Replica, LogReplay.FindStart(node.Log, segments)));
    }

    public void Dispose()
    {
        _reader.Dispose();
        _pool.Dispose();
    }

    private static void Require(bool condition, string problem)
    {
        if (!condition)
            throw new InvalidDataException(problem);
    }

    private void Try(Action check)
    {
        try
        {
            check();
        }
        catch (Exception error) when (error is InvalidDataException or SafetyViolationException)
        {
            _previous = null;
            Report(error.Message);
        }
    }

    private void Report(string problem)
    {
        if (!Problems.Contains(problem))
            Problems.Add(problem);
    }

    private void Check(RecordKind kind, ReadOnlySpan<byte> body, LogPosition position)
    {
        Records++;
        _epochs.Pass(kind, body);
        ReadOnlySpan<byte> message = body[Math.Min(body.Length, Protocol.Records.MessageAt(kind))..];
        if (kind == RecordKind.Payload)
        {
            Require(
                PayloadCoder.TryInspect(message, _epochs.Committee, _pool, out _, out PayloadInfo info)
                    && info == PayloadInfo.Read(body),
                "a payload does not match its digest");
        }
        else if (kind == RecordKind.Checkpoint && Certificate.IsEnd(message))
        {
            var certificate = new Certificate(_epochs.Committee);
            Require(
                _epochs.End is Handover end && certificate.TryRead(message, CertificateKind.End)
                    && certificate.Statement == Statement.End(end.Last, end.Next.EpochId),
                "the certificate of an epoch's end does not match its handover");
        }
        else if (kind == RecordKind.Checkpoint)
        {
            Statement checkpoint = _epochs.Certified.TryCheck(message)
                ?? throw new InvalidDataException("a checkpoint's certificate is malformed or does not verify");
            _certified.Add((checkpoint, position));
            Checkpoints++;
        }
        else if (kind is RecordKind.Commit or RecordKind.Skipped or RecordKind.Output or RecordKind.Resume)
        {
            CheckCommit(kind, OutputRecord.Read(body, _vertices));
        }

        // The handover may come before the last commit or after it.
        if (kind is RecordKind.Handover or RecordKind.Commit && _epochs.End is { Last: var last }
            && _lastMade.Index >= last.Index && _lastMade != last)
        {
            throw new InvalidDataException(
                $"the certified end of epoch {_epochs.Committee.Epoch}, at commit {last.Index}, contradicts the log");
        }
    }

    private void CheckCommit(RecordKind kind, in OutputRecord commit)
    {
        if (kind != RecordKind.Resume)
        {
            Require(
                _domain.NextChainHash(commit.PreviousHash, commit.Commit.Write(_record, _vertices)) == commit.ChainHash,
                $"commit {commit.Index} does not match its chain hash");
        }

        // A skipped commit has the names alone.
        if (kind is RecordKind.Commit or RecordKind.Output)
        {
            Require(
                _vertices.TrueForAll(vertex => !vertex.Slot.IsParcel || _domain.NameOf(vertex.Label) == vertex.Digest),
                $"a parcel of commit {commit.Index} does not match its name");
        }

        if (kind == RecordKind.Output && _previous is OutputRecord previous)
        {
            Require(
                commit.Index == previous.Index + 1 && commit.PreviousHash == previous.ChainHash,
                $"commit {commit.Index} does not follow commit {previous.Index}");
        }

        if (kind == RecordKind.Commit)
            _lastMade = commit;
        if (kind is RecordKind.Output or RecordKind.Resume)
            LastOutput = _previous = commit;
    }

    /// <summary>What lies after the last snapshot is indexed again at the next start.</summary>
    private void CheckIndex(Replica replica, int replayStart)
    {
        Require(FirstCommit <= replica.LastOutput.Index + 1, node.Log.Missing(node.Log.Segments()[0] - 1).Message);
        long first = Math.Max(FirstCommit, replica.LastGap.Last + 1);
        SnapshotMark mark = _reader.ReadStart(replayStart, first);
        HashSet<long> badFiles = [];
        void Expect(RecordKind column, long index)
        {
            if (!badFiles.Contains(CommitIndex.FileOf(index)) && !IsIndexed(column, index))
            {
                badFiles.Add(CommitIndex.FileOf(index));
                string path = node.Log.Index(CommitIndex.FileOf(index));
                Report($"{path} lacks commit {index}; delete it, and the next start makes it again");
            }
        }

        for (long index = first; index <= mark.CommitIndex; index++)
        {
            Expect(RecordKind.Commit, index);
            if (index <= mark.OutputIndex)
                Expect(RecordKind.Output, index);
        }

        foreach ((Statement checkpoint, LogPosition at) in _certified)
        {
            long index = checkpoint.CommitIndex;
            if (index >= first && LogFiles.SegmentOf(at) < replayStart)
                Expect(RecordKind.Checkpoint, index);
            if (index <= mark.OutputIndex && IsIndexed(RecordKind.Commit, index)
                && OutputRecord.Read(_reader.ReadCommit(RecordKind.Commit, index), _vertices).Checkpoint != checkpoint)
            {
                throw node.Log.Damage(at, $"the certified checkpoint at commit {index} contradicts the log");
            }
        }
    }

    /// <summary>The segments are sound, so what looks like damage is a wrong entry.</summary>
    private bool IsIndexed(RecordKind column, long index)
    {
        try
        {
            return !_reader.ReadCommit(column, index).IsEmpty;
        }
        catch (InvalidDataException error) when (LogFiles.IsDamage(error))
        {
            return false;
        }
    }
}
