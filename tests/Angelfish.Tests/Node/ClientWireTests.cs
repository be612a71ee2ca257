using Angelfish.Client;
using Angelfish.Node;
using Angelfish.Runtime;
using Angelfish.Transport;
using static Angelfish.Tests.Golden;

namespace Angelfish.Tests;

/// <summary>Transactions from the client's bytes to a peer's payload.</summary>
public sealed class ClientWireTests : IDisposable
{
    private readonly BufferPool _pool = new();

    public void Dispose()
    {
        Assert.Equal(0, _pool.Rented);
        _pool.Dispose();
    }

    [Fact]
    public void The_client_protocol_is_pinned()
    {
        var reply = new byte[300];
        Assert.Equal(Bytes("41465348 01 02 00*6 0109"), ClientWire.Preamble(ClientMode.Follow, 0x0109));
        Assert.True(ClientWire.TryReadPreamble(Bytes("41465348 01 02 00*6 0109"), out var mode, out long first));
        Assert.Equal((ClientMode.Follow, 0x0109), (mode, first));
        Assert.Equal(Bytes("01 01 c1*32"), reply[..ClientWire.WriteWelcome(reply, Fill(0xC1, 32))]);
        Assert.Equal(Bytes("04 02 6e6f"), reply[..ClientWire.WriteError(reply, "no")]);

        var run = new ReceiptRun(new Receipt(9, 0x0102), 3);
        Assert.Equal(Bytes("02 00*7 09 00*6 0102 00000003"), reply[..ClientWire.WriteReceipts(reply, run)]);
        Assert.Equal(run, ClientWire.ReadReceipts(reply));

        byte[] commit = Bytes("03 00*7 09 00*7 07 0002 cc*32 00*7 05");
        Assert.Equal(commit, ClientWire.WriteCommit(new CommitHeader(9, 7, 2, Fill(0xCC, 32), 5)));
        Assert.Equal(commit, ClientWire.WriteCommit(ClientWire.ReadCommit(commit)));
    }

    [Fact]
    public void However_a_stream_is_split_into_reads_the_same_transactions_come_out()
    {
        for (int seed = 0; seed < 200; seed++)
        {
            var random = new Random(seed);
            byte[] stream = TestCluster.Framed([.. Enumerable.Range(0, 30).Select(i => Fill(i, random.Next(1, 40)))]);
            var cutter = new TransactionCutter(_pool);
            (List<byte> output, int total) = ([], 0);
            foreach (byte[] read in stream.Chunk(random.Next(1, 100)))
            {
                for (ReadOnlySpan<byte> rest = read; cutter.TryCut(ref rest, out var run, out int count); run.Release())
                {
                    Assert.Equal((run.Length, count), (ClientWire.MeasureTransactions(run.Span, out int whole), whole));
                    output.AddRange(run.Span);
                    total += count;
                }
            }
            Assert.Equal(stream, output);
            Assert.Equal((30, false, null), (total, cutter.IsMidTransaction, cutter.Problem));
        }
    }

    [Theory]
    [InlineData(1, false)]
    [InlineData(100_000, false)]
    [InlineData(100_000, true)]
    [InlineData(1_000_000, false)]
    [InlineData(1_000_000, true)]
    public void A_payload_is_compressed_only_if_it_shrinks_and_has_the_digest_of_its_plain_bytes(int size, bool isZeros)
    {
        var transaction = new byte[size];
        if (!isZeros)
            new Random(1).NextBytes(transaction);
        byte[] plain = TestCluster.Framed([transaction]);
        var frame = PayloadCoder.RentFrame(_pool, plain.Length);
        plain.CopyTo(PayloadCoder.Transactions(frame));
        frame = PayloadCoder.Finish(_pool, frame, SlotOf(7, 2));
        byte[] message = Frame.Body(frame).ToArray(), scratch = [];
        frame.Release();

        Assert.Equal(isZeros, message.Length < plain.Length / 100);
        Assert.True(PayloadCoder.TryInspect(message, Golden.Committee, _pool, out var slot, out var info));
        Assert.Equal((SlotOf(7, 2), new PayloadInfo(Digest.Of(plain), plain.Length, 1)), (slot, info));
        Assert.Equal(plain, PayloadCoder.Open(message, ref scratch).ToArray());
        Assert.False(PayloadCoder.TryInspect(message.AsSpan(..^1), Golden.Committee, _pool, out _, out _));
    }

    [Theory]
    [InlineData("00 00000000")]
    [InlineData("00 04000000 00000000")]
    [InlineData("00 05000000 00000002 aa")]
    [InlineData("00 06000000 00000001 aa bb")]
    [InlineData("00 09000000 00000001 aa")]
    [InlineData("01 05000000 ffffffff")]
    [InlineData("01 04000000 50 00000001 aa")]
    public void A_payload_that_is_not_whole_transactions_is_refused(string fields) =>
        Assert.False(PayloadCoder.TryInspect(Bytes($"03 07 00*7 0200 {fields}"), Golden.Committee, _pool, out _, out _));
}
