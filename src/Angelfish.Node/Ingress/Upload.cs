namespace Angelfish.Node;

/// <summary>How one client's transaction is coming in. The clock stands still while it is the node that makes it wait.</summary>
internal sealed class Upload
{
    /// <summary>A client keeps pace at this rate. Pace matters only while another client waits for what it holds.</summary>
    public const int PaceBytesPerSecond = 16 * 1024;

    /// <summary>How far it may then be behind that pace.</summary>
    public static readonly TimeSpan Slack = TimeSpan.FromSeconds(2);

    /// <summary>A new connection starts this far behind, so that a crowd of silent ones is soon gone through.</summary>
    public static readonly TimeSpan OpeningLag = TimeSpan.FromSeconds(1.5);

    private TimeSpan _heardAt;
    private TimeSpan _paidUntil;
    private TimeSpan? _pausedAt;
    private long _arrivedBytes;

    public Upload() => PlaceInLine = new(this);

    /// <summary>Called by the <see cref="UploadRoom"/> when it has waited, and may ask again.</summary>
    public required Action OnAdmitted { get; init; }

    public LinkedListNode<Upload> PlaceInLine { get; }

    public bool IsWaiting => PlaceInLine.List is not null;

    public bool HasTurn { get; set; }

    public int HeldBytes { get; set; }

    public TimeSpan Silence(TimeSpan now) => (_pausedAt ?? now) - _heardAt;

    public TimeSpan Lag(TimeSpan now) => (_pausedAt ?? now) - _paidUntil;

    public void Begin(TimeSpan now) => (_heardAt, _paidUntil, _pausedAt, _arrivedBytes) = (now, now, null, 0);

    /// <summary>This much of the transaction has reached the machine. Bytes that come early buy no time for later.</summary>
    public void OnArrived(long bytes, TimeSpan now)
    {
        if (bytes <= _arrivedBytes)
            return;
        _heardAt = _pausedAt ?? now;
        _paidUntil = Clock.Earlier(_heardAt, _paidUntil + (TimeSpan.FromSeconds(bytes - _arrivedBytes) / PaceBytesPerSecond));
        _arrivedBytes = bytes;
    }

    public void Pause(TimeSpan now) => _pausedAt ??= now;

    public void Resume(TimeSpan now)
    {
        TimeSpan paused = now - (_pausedAt ?? now);
        (_heardAt, _paidUntil, _pausedAt) = (_heardAt + paused, _paidUntil + paused, null);
    }
}
