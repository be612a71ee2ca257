using System.Buffers.Binary;

namespace Angelfish.Fuzz;

/// <summary>
/// A client's stream, in pieces of the size that the first byte gives, against a plain reading of the whole. The same
/// bytes are read as a preamble, and as each of a node's replies.
/// </summary>
internal sealed class ClientTarget : Target
{
    public override IEnumerable<byte[]> Seeds() =>
    [
        [0, 0, 0, 0, 1, 7, 0, 0, 0, 2, 8, 9],
        [99, 0, 0, 0, 1, 7, 0, 0, 1, 0, .. new byte[256], 0, 0x10, 0, 0, 1],
        [200, 0, 0, 0x14, 0, .. Enumerable.Range(0, 0x1400).Select(at => (byte)at), 0, 0, 0, 1, 7],
        [255, .. ClientWire.Preamble(ClientMode.Follow, 5)],
        [255, .. ClientWire.WriteCommit(new CommitHeader(1, 2, 3, new byte[32], 4))],
    ];

    protected override bool Run(Input input)
    {
        (int pieceBytes, byte[] stream) = (input.Byte() + 1, input.Rest());
        ReadFixedParts(stream);
        var cutter = new TransactionCutter(Pool);
        (List<byte> taken, int transactions) = ([], 0);
        foreach (byte[] piece in stream.Chunk(pieceBytes).TakeWhile(_ => cutter.Problem is null))
        {
            for (ReadOnlySpan<byte> rest = piece; cutter.TryCut(ref rest, out PooledBuffer run, out int count); run.Release())
            {
                taken.AddRange(run.Span);
                transactions += count;
            }
        }

        (int Bytes, int Count, bool IsIllegal) found = (taken.Count, transactions, cutter.Problem is not null);
        cutter.Reset();
        Require(found == ReadWhole(stream) && stream.AsSpan().StartsWith([.. taken]), "the transactions are not those sent");
        return !found.IsIllegal;
    }

    private static (int Bytes, int Count, bool IsIllegal) ReadWhole(byte[] stream)
    {
        (int at, int count) = (0, 0);
        for (; stream.Length - at >= 4; count++)
        {
            long length = BinaryPrimitives.ReadUInt32BigEndian(stream.AsSpan(at));
            bool isIllegal = length is 0 or > ClientWire.MaxTransactionBytes;
            if (isIllegal || at + 4 + length > stream.Length)
                return (at, count, isIllegal);
            at += 4 + (int)length;
        }

        return (at, count, false);
    }

    private static void ReadFixedParts(byte[] stream)
    {
        byte[] bytes = [.. stream, .. new byte[ClientWire.CommitBytes]];
        if (ClientWire.TryReadPreamble(bytes, out ClientMode mode, out long first))
            Require(bytes.AsSpan(4).StartsWith(ClientWire.Preamble(mode, first).AsSpan(4)), "the preamble reads as another");
        var receipts = new byte[ClientWire.ReceiptsBytes];
        ClientWire.WriteReceipts(receipts, ClientWire.ReadReceipts(bytes));
        Require(bytes.AsSpan(1).StartsWith(receipts.AsSpan(1)), "the receipts read as others");
        Require(
            bytes.AsSpan(1).StartsWith(ClientWire.WriteCommit(ClientWire.ReadCommit(bytes)).AsSpan(1)),
            "the commit reads as another");
        Require(!ClientWire.ReadErrorText(stream).Any(char.IsControl), "an error's text could steer a terminal");
    }
}
