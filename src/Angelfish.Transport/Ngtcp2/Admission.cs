namespace Angelfish.Transport.Ngtcp2;

/// <summary>
/// Decides who may start a handshake. A few start on trust; after those, a dialler must first prove its address by answering
/// a Retry. Each member's address and each member's host then has an allowance of its own, which nobody elsewhere can use up.
/// </summary>
internal sealed class Admission(Endpoint endpoint, ConnectionTable connections)
{
    public const int UnprovenHandshakes = 4;
    public const int StrangerHandshakes = 16;
    public const int HandshakesPerNetwork = 2;

    /// <summary>Each kind of work below gets a fortieth of the loop, or two.</summary>
    private const int Parts = 40;

    private readonly Allowance _anyonesScreening = new(1, Parts / 2);
    private readonly Allowance _unproven = new(UnprovenHandshakes, Parts);
    private readonly Allowance _strangers = new(StrangerHandshakes, Parts);
    private Source[] _members = [];

    public void Expect(Peer[] members)
    {
        // System.Net.Quic dials from another port than it listens on, so a member's host counts too, after its exact address.
        int parts = Parts * members.Length;
        Source From(Peer member, bool anyPort) => new(member, anyPort, new(1, 2 * parts), new(1, parts));
        _members = [.. members.Select(each => From(each, anyPort: false)), .. members.Select(each => From(each, anyPort: true))];
    }

    /// <summary>The allowance under which the packet may open a connection. With none, it may have got a Retry.</summary>
    public Allowance? Admit(ReadOnlySpan<byte> packet, in NativeAddress from, TimeSpan now)
    {
        // Screening has allowances of its own, because whoever forges an address can use up what comes before the proof.
        Allowance screening = OfMember(from, isProven: false, now) ?? _anyonesScreening;
        if (!screening.HasRoom(now))
            return null;
        TimeSpan start = Allowance.CpuTime;
        Initial initial = endpoint.Judge(packet, from, now);
        Allowance? allowance = initial switch
        {
            Initial.Unproven when _unproven.HasRoom(now) => _unproven,
            Initial.Proven => OfMember(from, isProven: true, now) ?? OfStranger(from, now),
            _ => null,
        };
        if (initial == Initial.Unproven && allowance is null)
            endpoint.Retry(packet, from, now);
        screening.Charge(start, now);
        return allowance;
    }

    private Allowance? OfMember(in NativeAddress from, bool isProven, TimeSpan now)
    {
        foreach (Source source in _members)
        {
            Allowance allowance = isProven ? source.Handshakes : source.Screening;
            NativeAddress[] addresses = source.Member.Addresses;
            if (from.IndexIn(addresses) >= 0 && (source.AnyPort || addresses[0].Port == from.Port) && allowance.HasRoom(now))
                return allowance;
        }
        return null;
    }

    private Allowance? OfStranger(in NativeAddress from, TimeSpan now)
    {
        int neighbours = 0;
        foreach (Connection connection in connections.Open)
            neighbours += connection.Allowance == _strangers && connection.Remote.HasNetworkOf(from) ? 1 : 0;
        return neighbours < HandshakesPerNetwork && _strangers.HasRoom(now) ? _strangers : null;
    }

    private sealed record Source(Peer Member, bool AnyPort, Allowance Screening, Allowance Handshakes);
}
