using System.Net;
using System.Net.Sockets;

namespace Angelfish.Node;

/// <summary>All that the operator has given a validator for changes of committee, at one time.</summary>
/// <param name="Handovers">The most that any present file has. They are not verified.</param>
internal sealed record Papers(KeyRing Keys, Committee? Prepared, Lineage Handovers);

/// <summary>Off the loops: looks for a prepared committee and new keys, and writes down each certified committee.</summary>
internal sealed class ChangeDesk
{
    private static readonly TimeSpan Look = TimeSpan.FromMilliseconds(200);

    private readonly NodeSetup _setup;
    private readonly EpochFiles _files;
    private readonly Logger _logger;
    private Lineage _known;
    private (Stamp, int) _seen;
    private (Stamp Stamp, CommitteeFile? File, InvalidDataException? Fault) _read;
    private int _written;
    private Throttle _warnings;
    private volatile Papers _papers;

    public ChangeDesk(NodeSetup setup, Logger logger)
    {
        (_setup, _files, _logger) = (setup, setup.Epochs, logger);
        _known = _files.Given.Lineage;
        Try(() => _written = (_known = _files.ReadPresent().Lineage).Count);
        _papers = new Papers(setup.Ring, _files.Given.Committee, _known);
        Try(ReadIfChanged);
    }

    /// <summary>Any thread may ask. It is another object after each change.</summary>
    public Papers Papers => _papers;

    public async Task RunAsync(CommitFeed feed, Action onChanged, Task ended)
    {
        do
        {
            Try(() => WritePresent(feed.Lineage));
            Papers before = _papers;
            Try(ReadIfChanged);
            if (!ReferenceEquals(before, _papers))
                onChanged();
        }
        while (await Task.WhenAny(Task.Delay(Look), ended) != ended);
    }

    /// <summary>What cannot be used is tried again at each look, since the obstacle may pass.</summary>
    private void ReadIfChanged()
    {
        (Stamp Stamp, int KeyCount) present =
            (Stamp.Of(new FileInfo(_files.PreparedPath)), KeyRing.LaterDirectories(_files.Directory).Length + 1);
        if (present == _seen)
            return;
        (CommitteeFile given, CommitteeFile file, KeyRing keys) = (_files.Given, _files.Given, _papers.Keys);
        bool hasKeys = present.KeyCount == keys.Entries.Count || Try(() => keys = _setup.ReadKeys());
        bool hasFile = Try(() => file = ReadPrepared(present.Stamp) ?? given);
        bool isUsable = hasFile && hasKeys && (file == given || Try(() => RequireToWork(file, keys)));
        _seen = isUsable ? present : default;

        // Even if the present file cannot be used, the consent to an earlier one ends, and its handovers may be good.
        var papers = new Papers(
            keys, (isUsable ? file : given).Committee, file.Lineage.Count >= _known.Count ? file.Lineage : _known);
        _papers = papers == _papers ? _papers : papers;
    }

    /// <summary>Null if there is none, or it is older than the given one. A long file is costly to read again.</summary>
    private CommitteeFile? ReadPrepared(Stamp stamp)
    {
        try
        {
            _read = _read.Stamp == stamp ? _read : (stamp, _files.ReadPrepared(), null);
        }
        catch (InvalidDataException fault)
        {
            _read = (stamp, null, fault);
        }

        return _read.Fault is not null ? throw _read.Fault
            : _read.File?.Committee.Epoch >= _files.Given.Committee.Epoch ? _read.File
            : null;
    }

    /// <summary>Or we would pass for ready, through the links that we have now.</summary>
    private void RequireToWork(CommitteeFile next, KeyRing keys)
    {
        if (next.Lineage.Count == next.Committee.Epoch || _written >= next.Committee.Epoch)
            return;
        keys.RequireToFit(next);
        if (_setup.Settings.PeerListen is not null
            || keys.In(next.Lineage.Latest) is not Member now || keys.In(next.Committee) is not Member then
            || _setup.AddressOf(then) is not { } address || !IPAddress.TryParse(address.Host, out IPAddress? host))
        {
            return;
        }

        try
        {
            // We may hold that port ourselves, and then only the host can be tried.
            using var trial = new Socket(host.AddressFamily, SocketType.Dgram, ProtocolType.Udp);
            trial.Bind(new IPEndPoint(host, address.Port == _setup.AddressOf(now).Port ? 0 : address.Port));
        }
        catch (SocketException error)
        {
            throw new IOException($"the next committee has us at {address}, where we cannot listen: {error.Message}", error);
        }
    }

    private void WritePresent(Lineage lineage)
    {
        if (lineage.Count <= _written)
            return;
        _files.Replace(_files.PresentPath, CommitteeFile.Latest(_setup.File, lineage));
        _written = lineage.Count;
    }

    /// <summary>The validator goes on with what it had, since its log and not these files says where it stands.</summary>
    private bool Try(Action action)
    {
        try
        {
            action();
            return true;
        }
        catch (Exception error) when (error is IOException or InvalidDataException or UnauthorizedAccessException)
        {
            if (_warnings.Allows(Clock.Now))
                _logger.Warn($"a file for changes of committee is passed over: {error.Message}");
            return false;
        }
    }

    private readonly record struct Stamp(DateTime WrittenAt, long Length)
    {
        public static Stamp Of(FileInfo file) => new(file.LastWriteTimeUtc, file.Exists ? file.Length : 0);
    }
}
