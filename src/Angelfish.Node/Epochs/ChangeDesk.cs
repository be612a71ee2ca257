namespace Angelfish.Node;

/// <summary>All that the operator has given a validator for changes of committee, at one time.</summary>
/// <param name="Handovers">The most that any file has. They are not verified.</param>
internal sealed record Papers(KeyRing Keys, Committee? Prepared, Lineage Handovers);

/// <summary>Off the loops: looks for a prepared committee and new keys, and writes down each certified committee.</summary>
internal sealed class ChangeDesk
{
    private static readonly TimeSpan Look = TimeSpan.FromMilliseconds(200);

    private readonly NodeSetup _setup;
    private readonly EpochFiles _files;
    private readonly Logger _logger;
    private (DateTime, int) _seen;
    private int _written;
    private Throttle _warnings;
    private volatile Papers _papers;

    public ChangeDesk(NodeSetup setup, Logger logger)
    {
        (_setup, _files, _logger) = (setup, setup.Epochs, logger);
        _papers = new Papers(setup.Ring, _files.Given.Committee, _files.Given.Lineage);
        Try(() => _written = Take(_files.ReadPresent().Lineage).Count);
        Try(() => ReadIfChanged());
    }

    /// <summary>Any thread may ask. It is another object after each change.</summary>
    public Papers Papers => _papers;

    public async Task RunAsync(CommitFeed feed, Action onChanged, Task ended)
    {
        do
        {
            Try(() => WritePresent(feed.Lineage));
            Try(() =>
            {
                if (ReadIfChanged())
                    onChanged();
            });
        }
        while (await Task.WhenAny(Task.Delay(Look), ended) != ended);
    }

    private Lineage Take(Lineage handovers)
    {
        _papers = handovers.Count > _papers.Handovers.Count ? _papers with { Handovers = handovers } : _papers;
        return handovers;
    }

    private bool ReadIfChanged()
    {
        (DateTime, int) present =
            (File.GetLastWriteTimeUtc(_files.PreparedPath), KeyRing.LaterDirectories(_files.Directory).Length);
        if (present == _seen)
            return false;
        _seen = present;
        KeyRing keys = present.Item2 + 1 == _papers.Keys.Entries.Count ? _papers.Keys : _setup.ReadKeys();
        CommitteeFile given = _files.Given;
        CommitteeFile prepared =
            _files.ReadPrepared() is { } file && file.Committee.Epoch >= given.Committee.Epoch ? file : given;
        _papers = _papers with { Keys = keys, Prepared = prepared.Committee };
        Take(prepared.Lineage);
        return true;
    }

    private void WritePresent(Lineage lineage)
    {
        if (lineage.Count <= _written)
            return;
        _files.Replace(_files.PresentPath, CommitteeFile.Latest(_setup.File, lineage));
        _written = lineage.Count;
    }

    /// <summary>The validator goes on with what it had, since its log and not these files says where it stands.</summary>
    private void Try(Action action)
    {
        try
        {
            action();
        }
        catch (Exception error) when (error is IOException or InvalidDataException or UnauthorizedAccessException)
        {
            if (_warnings.Allows(Clock.Now))
                _logger.Warn($"a file for changes of committee is passed over: {error.Message}");
        }
    }
}
