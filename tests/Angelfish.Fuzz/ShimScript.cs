namespace Angelfish.Fuzz;

/// <summary>Writes the scripts that native/fuzz/script.c runs. Frames are given in hexadecimal, as RFC 9000 has them.</summary>
internal sealed record ShimScript(byte[] Bytes)
{
    private const byte Client = 0, Server = 1;
    private const byte Fly = 0, Forge = 2, Lose = 6, Wait = 10, Queue = 12, Close = 14;

    private static readonly ShimScript Start = new([0]);
    private static readonly ShimScript Linked = Start.Exchange(3);

    /// <summary>The third packet that the server sends next is a 1-RTT one, before the client has finished.</summary>
    private static readonly ShimScript Early = new([4, Fly + Client]);

    public static IReadOnlyDictionary<string, ShimScript> Scenarios { get; } = new Dictionary<string, ShimScript>
    {
        ["honest"] = Linked.Talk(),
        ["retry"] = new ShimScript([1]).Exchange(4).Talk(),
        ["loss"] = Linked.Then(Queue + Client, 100, Lose + Client, Wait, 20).Exchange(3).Talk(),
        ["wrong key"] = new ShimScript([0x10]).Exchange(3).Talk(),
        ["no certificate"] = new ShimScript([0x20]).Exchange(3).Talk(),
        ["borrowed certificate"] = new ShimScript([0x30]).Exchange(3).Talk(),
        ["server with a wrong key"] = new ShimScript([0x12]).Exchange(3).Talk(),
        ["server with a borrowed certificate"] = new ShimScript([0x32]).Exchange(3).Talk(),
        ["half a handshake"] = Start.Then(Fly + Client, Wait, 200, Lose + Server, Lose + Client),
        ["close in mid-handshake"] = Start.Exchange(1).Then(Close + Client),
        ["reset"] = Linked.From(Client, "04 02 00 00").Talk(),
        ["stop sending"] = Linked.Talk().From(Client, "05 03 00").Talk(),
        ["fin"] = Linked.From(Client, "0b 02 01 aa").Talk(),
        ["third stream"] = Linked.From(Client, "0a 0a 01 aa").Talk(),
        ["bidirectional stream"] = Linked.From(Client, "0a 00 01 aa").Talk(),
        ["beyond the window"] = Linked.From(Client, "0e 02 bfffffff 01 aa").Talk(),
        ["repeated id"] = Linked.From(Client, NewId(9, 9) + NewId(8, 0) + NewId(8, 0)).Exchange(1),
        ["early id"] = Early.From(Server, NewId(1, 1), packet: 2).Then(Fly + Client),
        ["early confirmation"] = Early.From(Server, "1e", packet: 2).Then(Fly + Client),
        ["tls key update"] = Linked.From(Client, "06 00 05 1800000101").Exchange(1),
        ["repeated id behind other frames"] = Linked.From(
            Server,
            "00 01 03 00 00 00 00 000000 060002 1818 0701 18 1018 110218 1218 1318 1418 150300 1600 1702 1a1818181818181818" +
            "0e 07 4000 02 1818" + NewId(9, 9) + NewId(8, 0) + NewId(8, 0)).Exchange(1),
        ["gaps"] = Enumerable.Range(0, 8).Aggregate(Linked, (script, packet) => script.From(Client, Scattered(packet))),
    };

    private static string NewId(int sequence, int retireBefore) =>
        $"18 {sequence:x2} {retireBefore:x2} 08 {sequence:x16} {sequence:x32}";

    /// <summary>Single bytes so far apart that each needs a buffer of its own.</summary>
    private static string Scattered(int packet) =>
        string.Concat(Enumerable.Range(1 + (packet * 15), 15).Select(gap => $"0e 06 {0x80000000 + (gap * 8192):x8} 01 aa"));

    private ShimScript Then(params byte[] steps) => new([.. Bytes, .. steps]);

    private ShimScript Exchange(int times) => times == 0 ? this : Then(Fly + Client, Fly + Server).Exchange(times - 1);

    /// <summary>Each side sends 1,000 bytes on each stream.</summary>
    private ShimScript Talk() => Then(Queue + Client, 10, Queue + Client, 11, Queue + Server, 10, Queue + Server, 11).Exchange(2);

    private ShimScript From(byte side, string hex, byte packet = 0)
    {
        byte[] frames = Convert.FromHexString(hex.Replace(" ", "", StringComparison.Ordinal));
        return Then([(byte)(Forge + side), packet, 0, 0, (byte)frames.Length, .. frames]);
    }
}
