namespace Angelfish.Simulation;

/// <summary>What the work of a validator costs on one core. The defaults were measured on an AMD EPYC (Zen 4).</summary>
internal sealed record MachineCosts
{
    /// <summary>Roles are spread over loops as in the node, so more than four cores gain nothing.</summary>
    public int Cores { get; init; } = 4;

    public double LinkBitsPerSecond { get; init; } = 10e9;

    public double DiskBytesPerSecond { get; init; } = 1.2e9;

    public double FlushMicroseconds { get; init; } = 100;

    public double SignMicroseconds { get; init; } = 164;

    public double VerifyAloneMicroseconds { get; init; } = 1016;

    /// <summary>A hash to the curve, two weights, a subgroup check and a Miller loop.</summary>
    public double VerifyInBatchMicroseconds { get; init; } = 431;

    /// <summary>Reading and adding a share, and adding its key.</summary>
    public double PerSignerMicroseconds { get; init; } = 2.1;

    /// <summary>For the sender and for the receiver each.</summary>
    public double MessageAloneMicroseconds { get; init; } = 5;

    public double MessageInBatchMicroseconds { get; init; } = 0.75;

    public double SendNanosecondsPerByte { get; init; } = 0.86;

    public double ReceiveNanosecondsPerByte { get; init; } = 0.69;

    public double HashNanosecondsPerByte { get; init; } = 0.22;

    public double LogNanosecondsPerByte { get; init; } = 0.10;

    public double IngressNanosecondsPerByte { get; init; } = 0.25;
}

/// <summary>
/// One validator's cores, link and disk. Each method books some work and says when it is done, so queues form by
/// themselves.
/// </summary>
internal sealed class Machine
{
    private readonly MachineCosts _costs;
    private readonly VirtualTime _time;
    private readonly Resource _network = new();
    private readonly Resource _consensus;
    private readonly Resource _signatures;
    private readonly Resource _ingress;
    private readonly Resource _uplink = new();
    private readonly Resource _downlink = new();
    private long _unflushedBytes;
    private double _sealedAt;

    public Machine(MachineCosts costs, VirtualTime time)
    {
        (_costs, _time) = (costs, time);
        _consensus = costs.Cores >= 2 ? new() : _network;
        _signatures = costs.Cores >= 3 ? new() : _consensus;
        _ingress = costs.Cores >= 4 ? new() : costs.Cores == 3 ? _consensus : _network;
    }

    private double Now => _time.Now.TotalNanoseconds;

    /// <summary>When the first and the last byte leave. The copies share the link, so they all end together.</summary>
    public (TimeSpan First, TimeSpan Last) Send(int bytes, int copies, bool isBulk)
    {
        double ready = isBulk ? Math.Max(Now, _sealedAt) : Now;
        TimeSpan first = At(Math.Max(ready, Math.Max(_uplink.FreeAt, _network.FreeAt)));
        TimeSpan last = Transfer(_uplink, bytes, copies, _costs.SendNanosecondsPerByte, isBulk, ready);
        return (isBulk ? first : last, last);
    }

    public TimeSpan Receive(int bytes, bool isBulk) =>
        Transfer(_downlink, bytes, 1, _costs.ReceiveNanosecondsPerByte + _costs.HashNanosecondsPerByte, isBulk, Now);

    public void Seal(int bytes) => _sealedAt = Math.Max(
        _ingress.Book(Now, bytes * _costs.IngressNanosecondsPerByte, isBulk: true),
        _consensus.Book(Now, bytes * _costs.HashNanosecondsPerByte, isBulk: true));

    public void Append(int bytes) => _unflushedBytes += bytes;

    public TimeSpan Flush()
    {
        (long bytes, _unflushedBytes) = (_unflushedBytes, 0);
        double copied = _consensus.Book(Now, bytes * _costs.LogNanosecondsPerByte, isBulk: false);
        return At(copied + (1e3 * _costs.FlushMicroseconds) + (1e9 * bytes / _costs.DiskBytesPerSecond));
    }

    public TimeSpan Sign() => At(_signatures.Book(Now, 1e3 * _costs.SignMicroseconds, isBulk: false));

    /// <summary>A check that has to queue joins a batch.</summary>
    public TimeSpan Verify(Certificate certificate)
    {
        double first = _signatures.IsBusy(Now) ? _costs.VerifyInBatchMicroseconds : _costs.VerifyAloneMicroseconds;
        double rest = ((certificate.Groups.Length - 1) * _costs.VerifyInBatchMicroseconds)
            + (certificate.Signers.Count * _costs.PerSignerMicroseconds);
        return At(_signatures.Book(Now, 1e3 * (first + rest), isBulk: false));
    }

    private static TimeSpan At(double nanoseconds) => new((long)(nanoseconds / TimeSpan.NanosecondsPerTick));

    private TimeSpan Transfer(Resource link, int bytes, int copies, double nanosecondsPerByte, bool isBulk, double from)
    {
        double perMessage = 1e3 * (_network.IsBusy(from) ? _costs.MessageInBatchMicroseconds : _costs.MessageAloneMicroseconds);
        return At(Math.Max(
            _network.Book(from, copies * (perMessage + (bytes * nanosecondsPerByte)), isBulk),
            link.Book(from, 8e9 * bytes * copies / _costs.LinkBitsPerSecond, isBulk)));
    }

    /// <summary>Does one thing at a time. Small work goes ahead of bulk work, which it delays.</summary>
    private sealed class Resource
    {
        private double _smallUntil;

        public double FreeAt { get; private set; }

        public bool IsBusy(double now) => FreeAt > now;

        public double Book(double now, double nanoseconds, bool isBulk)
        {
            FreeAt = Math.Max(FreeAt, now) + nanoseconds;
            return isBulk ? FreeAt : _smallUntil = Math.Max(_smallUntil, now) + nanoseconds;
        }
    }
}
