namespace Angelfish.Node;

/// <summary>A validator's log, from its replay on: the writer, and the thread that holds it to its retention.</summary>
internal sealed class LogKeeper : IDisposable
{
    private readonly NodeSetup _setup;
    private readonly Logger _logger;
    private readonly Worker _pruning;
    private int _prunedFor;
    private Throttle _warnings;

    public LogKeeper(NodeSetup setup, Replica replica, Logger logger, Action onFlushed, Action<Exception> onFailure)
    {
        (_setup, _logger) = (setup, logger);
        (LogFiles files, NodeSettings settings) = (setup.Log, setup.Settings);
        Recovers = LogDirectory.Prepare(files, setup.Owner, setup.Recovers);
        LogTail tail = LogReplay.Run(files, setup.Owner, replica.Replay, Recovers);
        if (tail.Cut != Remainder.Nothing)
        {
            string what = tail.Cut == Remainder.Damage ? "damage, for the recovery," : "an unfinished write";
            logger.Warn($"cut {what} off {files.Segment(tail.Segment.Number)} at offset {tail.End}");
        }

        Pruner = new Pruner(files, setup.Committee, settings.RetentionBytes, settings.SegmentBytes);
        if (Pruner.FirstCommit > replica.LastOutput.Index + 1)
            throw files.Missing(files.Segments()[0] - 1);

        // A lower retention makes room on a full disk before anything is written.
        Prune(tail.Segment.Number);
        Writer = new LogWriter(files, tail, settings.Durability, settings.SegmentBytes, onFlushed, onFailure);
        _pruning = new Worker("pruner", () => Prune(Writer.SnapshotSegment), onFailure);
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

    public void Dispose()
    {
        _pruning.Dispose();
        Pruner.Dispose();
        Writer.Dispose();
    }

    private void Prune(int segment)
    {
        try
        {
            bool wasHeldBack = Pruner.IsHeldBack;
            if (segment > 1)
                Pruner.Prune(segment);
            if (Pruner.IsHeldBack && !wasHeldBack && _warnings.Allows(Clock.Now))
            {
                _logger.Info(
                    $"the log is over its retention, since it must keep the last {_setup.Committee.Rules.GarbageDepth} " +
                    $"rounds (gc_depth) before a certified checkpoint, and all that is not output yet");
            }
        }
        catch (InvalidDataException damage)
        {
            if (_warnings.Allows(Clock.Now))
                _logger.Warn($"the log cannot be pruned for now: {damage.Message}");
        }
    }
}
