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
    private readonly BlsSignatures _signatures = node.File.Signatures();
    private readonly SignatureCheck _check = new(node.Committee) { Purpose = CheckPurpose.Received };
    private readonly List<OutputVertex> _vertices = [];
    private readonly WireWriter _record = new(0);
    private readonly List<(Statement Checkpoint, LogPosition At)> _certified = [];
    private OutputRecord? _previous;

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
        using IDisposable logLock = LogDirectory.Lock(node.Log);
        using var scan = new LogScan(node.Log, node.Owner);
        Try(() => FirstCommit = Pruner.FindFirstCommit(_reader, segments[0], segments[^1]));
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
            Try(() => CheckIndex(node.Replay(), LogReplay.FindStart(node.Log, scan, segments)));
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
            if (!Problems.Contains(error.Message))
                Problems.Add(error.Message);
        }
    }

    private void Check(RecordKind kind, ReadOnlySpan<byte> body, LogPosition position)
    {
        Records++;
        ReadOnlySpan<byte> message = body[Math.Min(body.Length, Protocol.Records.MessageAt(kind))..];
        if (kind == RecordKind.Payload)
        {
            Require(
                PayloadCoder.TryInspect(message, node.Committee, _pool, out _, out PayloadInfo info)
                    && info == PayloadInfo.Read(body),
                "a payload does not match its digest");
        }
        else if (kind == RecordKind.Checkpoint)
        {
            Require(_check.Certificate.TryRead(message, CertificateKind.Checkpoint), "a checkpoint's certificate is malformed");
            _signatures.Answer([_check]);
            Require(
                Verified<OfCheckpoint>.TryFrom(_check, out Verified<OfCheckpoint> certificate),
                "a checkpoint's certificate does not verify");
            _certified.Add((certificate.Statement, position));
            Checkpoints++;
        }
        else if (kind is RecordKind.Commit or RecordKind.Skipped or RecordKind.Output or RecordKind.Resume)
        {
            CheckCommit(kind, OutputRecord.Read(body, _vertices));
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

        if (kind == RecordKind.Output && _previous is OutputRecord previous)
        {
            Require(
                commit.Index == previous.Index + 1 && commit.PreviousHash == previous.ChainHash,
                $"commit {commit.Index} does not follow commit {previous.Index}");
        }

        if (kind is RecordKind.Output or RecordKind.Resume)
            LastOutput = _previous = commit;
    }

    /// <summary>What lies after the last snapshot is indexed again at the next start.</summary>
    private void CheckIndex(Replica replica, int replayStart)
    {
        Require(FirstCommit <= replica.LastOutput.Index + 1, node.Log.Missing(node.Log.Segments()[0] - 1).Message);
        long indexed = _reader.ReadMark(replayStart)?.OutputIndex ?? 0;
        for (long index = Math.Max(FirstCommit, replica.LastGap.Last + 1); index <= indexed; index++)
        {
            Require(
                !_reader.ReadCommit(RecordKind.Commit, index).IsEmpty && !_reader.ReadCommit(RecordKind.Output, index).IsEmpty,
                $"{node.Log.Index(CommitIndex.FileOf(index))} lacks commit {index}; delete the .index files, and the next " +
                $"start rebuilds them");
        }

        foreach ((Statement checkpoint, LogPosition at) in _certified.Where(each => each.Checkpoint.CommitIndex <= indexed))
        {
            ReadOnlySpan<byte> commit = _reader.ReadCommit(RecordKind.Commit, checkpoint.CommitIndex);
            if (!commit.IsEmpty && OutputRecord.Read(commit, _vertices).Checkpoint != checkpoint)
                throw node.Log.Damage(at, $"the certified checkpoint at commit {checkpoint.CommitIndex} contradicts the log");
        }
    }
}
