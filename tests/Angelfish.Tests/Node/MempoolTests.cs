using Angelfish.Node;
using Angelfish.Runtime;
using Angelfish.Transport;

namespace Angelfish.Tests;

public sealed class MempoolTests : IDisposable
{
    private static readonly ValidatorId Self = new(1);
    private static readonly Slot Parcel = Slot.OfParcel(new Round(1), Self), Vertex = new(new Round(12), Self);
    private static readonly Committee Committee = new Script(4, ParcelScripts.WithParcels).Cluster.Committee;

    private readonly Wiring _wiring = new(new NodeSettings { Cores = [0, 0] }, Committee.Size, _ => { });
    private readonly Recorder _recorder = new(Committee, Self);
    private readonly Mempool _mempool;
    private long _end;

    public MempoolTests() => _mempool = new Mempool(_wiring, _recorder);

    public void Dispose() => _wiring.Dispose();

    [Fact]
    public void Expired_parcels_go_first_into_a_vertex_and_receipts_keep_their_order()
    {
        var (a, b, c) = (Seal(Parcel, "a1", "a2"), Seal(Parcel, "b1"), Seal(Parcel, new string('c', 5000)));
        Output(5, b.Entry);
        Assert.Empty(Receipts());
        _mempool.Requeue(c.Entry.Payload.At);
        _mempool.Requeue(a.Entry.Payload.At);
        var vertex = Seal(Vertex, "d1");
        Assert.Equal(["a1", "a2", new string('c', 5000), "d1"], vertex.Transactions);

        // A leader has made up the first in our name.
        Output(9, a.Entry with { Payload = a.Entry.Payload with { At = new LogPosition(1000) } }, vertex.Entry);
        Assert.Equal([(9, 2), (9, 3), (5, 0), (9, 4), (9, 5)], Receipts());
        Assert.Equal(0, _wiring.Pool.Rented);
    }

    [Fact]
    public void An_expired_parcel_over_a_new_limit_is_given_up_and_the_rest_go_on()
    {
        var (large, small) = (Seal(Parcel, new string('a', 5000)), Seal(Parcel, "b1"));
        _mempool.Requeue(large.Entry.Payload.At);
        _mempool.Requeue(small.Entry.Payload.At);
        _mempool.AbandonRequeuedOver(5000);
        var vertex = Seal(Vertex);
        Assert.Equal(["b1"], vertex.Transactions);
        Output(9, vertex.Entry);
        Assert.Equal([(0, 0), (9, 0)], Receipts());
    }

    [Fact]
    public void What_does_not_fit_waits_ahead_of_new_transactions_and_may_expire_again()
    {
        var (a, b) = (Seal(Parcel, "a1"), Seal(Parcel, "b1", "b2"));
        _mempool.Requeue(a.Entry.Payload.At);
        _mempool.Requeue(b.Entry.Payload.At);
        var again = Seal(Parcel, maxBytes: 12, "c1");
        Assert.Equal(["a1"], again.Transactions);
        Assert.Equal(12, _mempool.NextPayloadBytes);
        _mempool.Requeue(again.Entry.Payload.At);
        var vertex = Seal(Vertex);
        Assert.Equal(["a1", "b1", "b2", "c1"], vertex.Transactions);

        Output(3, vertex.Entry);
        Assert.Equal([(3, 0), (3, 1), (3, 2), (3, 3)], Receipts());
    }

    [Fact]
    public void A_gap_makes_parcels_unknown_unless_they_have_expired()
    {
        var (a, b) = (Seal(Parcel, "a1"), Seal(Parcel, "b1"));
        _mempool.Requeue(a.Entry.Payload.At);
        _mempool.OnGap();
        _mempool.Requeue(b.Entry.Payload.At);
        var vertex = Seal(Vertex);
        Assert.Equal(["a1"], vertex.Transactions);

        Output(70, vertex.Entry);
        Assert.Equal([(70, 0), (0, 0)], Receipts());
        Assert.Equal(0, _wiring.Pool.Rented);
    }

    [Fact]
    public void A_full_payload_is_packed_ahead_and_the_rest_waits_for_the_next()
    {
        Seal(Vertex, maxBytes: 12, "a1");
        Arrive("b1", "b2", "b3");
        _wiring.Packer.Run(default);
        var vertex = Seal(Vertex, maxBytes: 12);
        Assert.Equal(["b1", "b2"], vertex.Transactions);
        Assert.Equal(["b3"], Seal(Vertex, maxBytes: 12).Transactions);
        Assert.Equal((1, 0), (_recorder.PackedAhead, _wiring.Pool.Rented));
    }

    [Theory]
    [InlineData("it is late", "b1 b2", "b3")]
    [InlineData("less fits", "b1", "b2 b3")]
    [InlineData("far more fits", "b1 b2 b3", "c1")]
    [InlineData("a parcel has expired", "p1 b1", "b2 b3")]
    [InlineData("a parcel goes next", "b1 b2", "b3")]
    public void What_was_packed_ahead_is_dropped_if(string change, string first, string second)
    {
        var parcel = Seal(Parcel, "p1");
        Seal(Vertex, maxBytes: 12, "a1");
        Arrive("b1", "b2", "b3");
        if (change != "it is late")
            _wiring.Packer.Run(default);
        if (change == "a parcel has expired")
            _mempool.Requeue(parcel.Entry.Payload.At);
        int maxBytes = change switch { "less fits" => 6, "far more fits" => 1000, _ => 12 };
        Assert.Equal(first, string.Join(' ', Seal(change == "a parcel goes next" ? Parcel : Vertex, maxBytes).Transactions));
        _wiring.Packer.Run(default);
        if (change == "far more fits")
            Arrive("c1");
        Assert.Equal(second, string.Join(' ', Seal(Vertex, maxBytes: 12).Transactions));
        Assert.Equal(0, _recorder.PackedAhead);
    }

    private (OutputVertex Entry, string[] Transactions) Seal(Slot slot, params string[] arrivals) =>
        Seal(slot, 1 << 20, arrivals);

    private void Arrive(params string[] arrivals)
    {
        foreach (string text in arrivals)
        {
            byte[] framed = [0, 0, (byte)(text.Length >> 8), (byte)text.Length, .. text.Select(letter => (byte)letter)];
            _wiring.Chunks.Post(new Chunk(_wiring.Pool.Copy(framed), 1, new ClientId(1, 1), Clock.Now));
        }

        _mempool.TakeChunks();
    }

    private (OutputVertex Entry, string[] Transactions) Seal(Slot slot, int maxBytes, params string[] arrivals)
    {
        Arrive(arrivals);
        PooledBuffer frame = _mempool.Seal(slot, parcelNumber: _end, maxBytes, out PayloadInfo info);
        _mempool.OnStored(new LogPosition(++_end));
        Assert.True(PayloadCoder.TryInspect(Frame.Body(frame), Committee, _wiring.Pool, out Slot named, out PayloadInfo found));
        Assert.Equal((slot, info), (named, found));
        byte[] scratch = [], plain = [.. PayloadCoder.Open(Frame.Body(frame).ToArray(), ref scratch)];
        frame.Release();
        List<string> transactions = [];
        for (int at = 0; at < plain.Length; at += 4 + transactions[^1].Length)
            transactions.Add(System.Text.Encoding.ASCII.GetString(plain, at + 4, (plain[at + 2] << 8) | plain[at + 3]));
        return (new OutputVertex(slot, default, default, new StoredPayload(info, new LogPosition(_end))), [.. transactions]);
    }

    private void Output(long commit, params OutputVertex[] entries) => _mempool.OnOutput(commit, [.. entries], Self);

    private List<(long, long)> Receipts()
    {
        List<(long, long)> receipts = [];
        while (_wiring.Receipts.TryTake(out ChunkReceipts chunk))
            receipts.Add((chunk.Run.First.Commit, chunk.Run.First.Position));
        return receipts;
    }
}
