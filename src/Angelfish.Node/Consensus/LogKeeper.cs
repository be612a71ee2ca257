using System.Runtime.ExceptionServices;

namespace Angelfish.Node;

/// <summary>A validator's log, from its replay on: the writer, and the thread that holds it to its retention.</summary>
internal sealed class LogKeeper : IDisposable
{
    private readonly NodeSetup _setup;
    private readonly Logger _logger;
    private readonly Worker _pruning;
    private int _prunedFor;
    private int _announced;
    private Throttle _warnings;
    private volatile Exception? _failure;

    public LogKeeper(NodeSetup setup, Participant participant, Logger logger, Action onFlushed, Action<Exception> onFailure)
    {
        (_setup, _logger) = (setup, logger);
        (LogFiles files, NodeSettings settings) = (setup.Log, setup.Settings);
        void Fail(Exception failure) => onFailure(_failure ??= Explained(failure));
        try
        {
            files.SyncDirectory();
            MakeRoom();
            Recovers = LogDirectory.Prepare(files, setup.Owner, setup.Recovers);
            LogTail tail = Replay(participant);
            Replica replica = participant.Replica;
            Pruner = NewPruner();
            if (Pruner.FirstCommit > replica.LastOutput.Index + 1)
                throw files.Missing(files.Segments()[0] - 1);
            Prune(tail.Start);
            new IndexRepair(files, setup.Owner, logger).Run(tail, Pruner.FirstCommit, replica.LastGap, Recovers);
            Writer = new LogWriter(files, tail, settings.Durability, settings.SegmentBytes, onFlushed, Fail);
        }
        catch (DiskException error)
        {
            throw Explained(error);
        }

        _pruning = new Worker("pruner", OnNewSegment, Fail);
    }

    /// <summary>Whether this start is a recovery.</summary>
    public bool Recovers { get; }

    public LogWriter Writer { get; }

    public Pruner Pruner { get; }

    /// <summary>The replica has started. No loop runs yet.</summary>
    public void OnStarted()
    {
        if (!Recovers)
            return;
        Writer.FlushNow();
        LogDirectory.OnRecoveryLogged(_setup.Log);
    }

    public void PruneIfDue()
    {
        if (_prunedFor == Writer.SnapshotSegment)
            return;
        _prunedFor = Writer.SnapshotSegment;
        _pruning.Wake();
    }

    /// <summary>Throws what has failed, since nobody listens for a failure once the validator is stopping.</summary>
    public void Dispose()
    {
        _pruning.Dispose();
        Pruner.Dispose();
        try
        {
            Writer.Dispose();
        }
        catch (DiskException error)
        {
            _failure ??= Explained(error);
        }

        if (_failure is not null)
            ExceptionDispatchInfo.Throw(_failure);
    }

    private static Exception Explained(Exception failure) => failure is DiskException error
        ? new IOException(
            $"{error.Message}{(error.IsForWantOfRoom ? ", or lower --retention" : "")}. " +
            "Nothing that was not stored has been sent",
            error)
        : failure;

    private Pruner NewPruner() =>
        new(_setup.Log, _setup.Committee, _setup.Settings.RetentionBytes, _setup.Settings.SegmentBytes, _logger);

    /// <summary>
    /// A lower retention makes room on a full disk before anything is written. The last segment's snapshot may not be durable
    /// yet, so this goes by the one before. It leaves alone a log that the replay will refuse as another's, or for a hole.
    /// </summary>
    private void MakeRoom()
    {
        using var reader = new LogReader(_setup.Log);
        if (_setup.Log.Segments() is not [int first, .., int whole, int last] segments || last - first >= segments.Length)
            return;
        try
        {
            if (reader.Open(whole).Owner != _setup.Owner)
                return;
        }
        catch (InvalidDataException error)
        {
            _logger.Warn($"the log is not pruned before its replay: {error.Message}");
            return;
        }

        using Pruner pruner = NewPruner();
        pruner.Prune(whole);
    }

    private LogTail Replay(Participant participant)
    {
        TimeSpan start = Clock.Now;
        LogTail tail = LogReplay.Run(_setup.Log, _setup.Owner, participant.Replay, Recovers, _setup.Settings.Durability);
        if (tail.Cut != Remainder.Nothing)
        {
            string what = tail.Cut == Remainder.Damage ? "damage, for the recovery," : "an unfinished write";
            _logger.Warn($"cut {what} off {_setup.Log.Segment(tail.Segment.Number)} at offset {tail.End}");
        }

        _logger.Debug(
            $"replayed from segment {tail.Start} to offset {tail.End} of segment {tail.Segment.Number}, and up to commit " +
            $"{participant.Replica.CommitIndex}, in {(long)(Clock.Now - start).TotalMilliseconds} ms");
        return tail;
    }

    private void OnNewSegment()
    {
        int segment = Writer.SnapshotSegment;
        if (segment == _announced)
            return;
        _announced = segment;
        _logger.Debug($"the log goes on in {_setup.Log.Segment(segment)}");
        Prune(segment);
    }

    private void Prune(int segment)
    {
        bool wasHeldBack = Pruner.IsHeldBack;
        if (segment > 1)
            Pruner.Prune(segment);
        if (Pruner.IsHeldBack && !wasHeldBack && _warnings.Allows(Clock.Now))
        {
            _logger.Info(
                $"the log is over its retention, since it must keep the last gc_depth rounds before a certified " +
                $"checkpoint, and all that is not output yet");
        }
    }
}
