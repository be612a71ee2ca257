using System.Buffers.Binary;
using Angelfish.Crypto;
using Angelfish.Node;
using Angelfish.Protocol;
using Angelfish.Runtime;
using Angelfish.Transport;

namespace Angelfish.Chaos;

/// <summary>Has a validator's keys and links, and sends one kind of harm as fast as the links take it.</summary>
internal sealed class HostileMember : IRole, ILinkListener, IDisposable
{
    /// <summary>A harm that waits for round 1,000: one header with a TC for every round so far, and then fetches of it.</summary>
    public const string LongHeader = "long-header";

    private readonly NodeSetup _setup;
    private readonly string _harm;
    private readonly BufferPool _pool = new();
    private readonly Logger _logger = new(Stream.Null);
    private readonly EventLoop _loop =
        new("hostile", core: null, spins: false, failure => Environment.FailFast(failure.ToString()));
    private readonly ITransport _transport;
    private readonly WireWriter _writer = new(1024);
    private readonly Random _random = new(1);
    private readonly List<Fetch> _payloads = [];
    private readonly Signature _signature;
    private readonly PooledBuffer _large;
    private ValidatorSet _linked;
    private Fetch? _longHeader;
    private Round _round = new(1);

    public HostileMember(string directory, string harm)
    {
        (_setup, _harm) = (NodeSetup.Read(directory, NodeSettings.Read(directory)), harm);
        _signature = _setup.Signatures().Sign(Statement.Timeout(Round.Never));
        _large = PayloadCoder.RentFrame(_pool, harm == "bombs" ? _setup.Committee.Rules.MaxPayloadBytes : 1 << 20);
        Span<byte> transactions = PayloadCoder.Transactions(_large);
        transactions.Clear();
        for (int at = 0; at < transactions.Length; at += 1 << 16)
            BinaryPrimitives.WriteInt32BigEndian(transactions[at..], (1 << 16) - ClientWire.LengthBytes);
        if (harm != "bombs")
            _random.NextBytes(transactions);
        _large = PayloadCoder.Finish(_pool, _large, new Slot(Round.Never, _setup.Self));
        _transport = Transports.Create(_setup.ToTransportOptions(), _loop, _pool, _logger, this);
        _loop.Add(this);
        _loop.Start();
    }

    public static string[] Harms => ["junk", "bad-signatures", "far-rounds", "bombs", "requests"];

    public long FramesSent { get; private set; }

    public long OwnHeadersReceived { get; private set; }

    public TimeSpan Run(TimeSpan now)
    {
        if (_harm == LongHeader && _round.Value >= 1000)
            _longHeader ??= SendLongHeader();
        foreach (ValidatorId peer in _harm == LongHeader && _longHeader is null ? default : _linked)
        {
            for (int count = 0; count < 500 && _transport.Peers[peer.Value].QueuedBytes < 1 << 18; count++, FramesSent++)
            {
                bool isLarge = _harm == "bombs" || (_harm == "junk" && _random.Next(50) == 0);
                PooledBuffer frame = isLarge ? _large.Share() : Frame.Copy(_pool, NextMessage());
                _transport.Send(peer.Value, isLarge ? Lane.Bulk : Lane.Control, frame);
                frame.Release();
            }
        }

        return Clock.Earlier(_transport.Run(now), now + TimeSpan.FromMilliseconds(2));
    }

    public void OnLinkUp(int peer) => _linked.Add(new ValidatorId(peer));

    public void OnLinkDown(int peer) => _linked.Remove(new ValidatorId(peer));

    public void OnFrame(int peer, Lane lane, PooledBuffer body)
    {
        if (body.Span[0] == (byte)MessageKind.Header && new Header(body.Span) is var header)
        {
            _round = Round.Later(_round, header.Slot.Round);
            OwnHeadersReceived += header.Slot.Author == _setup.Self ? 1 : 0;
            _payloads.Add(new Fetch(FetchKind.Payload, header.Slot, header.Payload.Digest));
        }

        body.Release();
    }

    public void Dispose()
    {
        _loop.Stop();
        _transport.Dispose();
        _large.Release();
        _loop.Dispose();
        _logger.Dispose();
        _pool.Dispose();
    }

    /// <summary>Returns the fetch that asks for it.</summary>
    private Fetch SendLongHeader()
    {
        (var schedule, var slot) = (new Schedule(_setup.Committee), new Slot(_round + 1, _setup.Self));
        while (schedule.Leader(slot.Round, 0) != _setup.Self)
            slot = slot with { Round = slot.Round + 1 };
        WireWriter header = Header.Write(new WireWriter(0), slot, default, []).Position(default);
        for (var skipped = new Round(1); skipped < slot.Round; skipped++)
            header.Bytes(ForgedTimeouts(skipped, _setup.Committee.Everyone));
        foreach (ValidatorId peer in _linked)
        {
            PooledBuffer frame = Frame.Copy(_pool, header.Written);
            _transport.Send(peer.Value, Lane.Control, frame);
            frame.Release();
        }

        return new Fetch(FetchKind.Header, slot, new Domain(_setup.Committee.ChainId).DigestOf(new Header(header.Written)));
    }

    private ReadOnlySpan<byte> ForgedTimeouts(Round round, ValidatorSet signers)
    {
        var certificate = new Certificate(_setup.Committee) { Signature = _signature };
        certificate.Reset(CertificateKind.Timeout);
        certificate.Add(Statement.Timeout(round), signers);
        return certificate.Write(_writer);
    }

    private ReadOnlySpan<byte> NextMessage()
    {
        if (_longHeader is Fetch fetch)
            return fetch.Write(_writer);
        Round round = _round + (_harm == "far-rounds" ? 60 + _random.NextInt64(1L << _random.Next(1, 40)) : _random.Next(4));
        var slot = new Slot(round, new ValidatorId(_random.Next(_setup.Committee.Size)));
        switch (_harm, _random.Next(4))
        {
            case ("junk", _):
                return _random.GetItems<byte>([0, 1, 2, 3, 4, 5, 6, 7, 255], _random.Next(1, 2000));
            case ("requests", 0):
                return new Protocol.Status(Round.Later(_round - 20, new Round(1)), default, 0).Write(_writer).Written;
            case ("requests", 1):
                return Fetch.History(1 + _random.NextInt64(_round.Value), 0).Write(_writer);
            case ("requests", _):
                return (_payloads.Count > 0 ? _payloads[_random.Next(_payloads.Count)] : Fetch.Base()).Write(_writer);
            case (_, 0):
                return ForgedTimeouts(round, _setup.Committee.Everyone - ValidatorSet.Of(slot.Author));
            case (_, var kind):
                Statement statement = kind == 1
                    ? Statement.Timeout(round)
                    : kind == 2 ? Statement.Vote(round, 1, false) : Statement.Echo(slot, default);
                return new Share(statement, _signature).Write(_writer);
        }
    }
}
