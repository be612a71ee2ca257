using System.Buffers.Binary;
using Blake3;

namespace Angelfish.Client;

/// <summary>Reads commits with their proof, and makes each one's chain hash again from its transactions.</summary>
internal static class ProvenCommits
{
    private const byte HeaderTag = 5;
    private const byte CommitTag = 6;
    private const int LargestHeaderBytes = 1 << 20;
    private const int LargestPayloadBytes = 64 << 20;
    private const int MostCertificates = 16;

    // Offsets in a header message. Its numbers, and those that are hashed, are little-endian.
    private const int SlotAt = 1;
    private const int PayloadDigestAt = 11;
    private const int PayloadSizeAt = 43;
    private const int PayloadEnd = 51;

    public static async ValueTask<Commit> ReadAsync(NodeConnection node, CancellationToken cancel)
    {
        List<byte[]> certificates = [];
        while (await node.TryReadCheckpointAsync(cancel).ConfigureAwait(false) is byte[] certificate)
        {
            certificates.Add(certificate);
            Require(certificates.Count <= MostCertificates, node, "too many certificates in a row");
        }

        CommitHeader commit = await node.ReadCommitAsync(cancel).ConfigureAwait(false);
        byte[] proof = await node.ReadBytesAsync(ClientWire.ProofBytes, cancel).ConfigureAwait(false);
        var record = new MemoryStream();
        using var writer = new BinaryWriter(record);
        writer.Write(proof.AsSpan(0, 32));
        writer.Write(commit.Index);
        writer.Write(commit.Round);
        writer.Write((ushort)commit.Leader);
        writer.Write(BinaryPrimitives.ReadInt64BigEndian(proof.AsSpan(32)));

        List<ReadOnlyMemory<byte>> transactions = [];
        for (uint vertices = BinaryPrimitives.ReadUInt32BigEndian(proof.AsSpan(40)); vertices > 0; vertices--)
        {
            byte[] header = await ReadVertexAsync(node, transactions, cancel).ConfigureAwait(false);
            writer.Write(header.AsSpan(SlotAt..PayloadDigestAt));
            writer.Write(Hash(node.ChainId, HeaderTag, header.AsSpan(1)));
        }

        Require(
            transactions.Count == commit.TransactionCount
                && Hash(node.ChainId, CommitTag, record.ToArray()).SequenceEqual(commit.ChainHash),
            node, $"commit {commit.Index}, which does not match its chain hash");
        return new Commit(commit, proof[..32], transactions) { Certificates = certificates };
    }

    private static async ValueTask<byte[]> ReadVertexAsync(
        NodeConnection node, List<ReadOnlyMemory<byte>> transactions, CancellationToken cancel)
    {
        int length = BinaryPrimitives.ReadInt32BigEndian(await node.ReadBytesAsync(sizeof(int), cancel).ConfigureAwait(false));
        Require(length is >= PayloadEnd and <= LargestHeaderBytes, node, "a header of an impossible length");
        byte[] header = await node.ReadBytesAsync(length, cancel).ConfigureAwait(false);
        int size = BinaryPrimitives.ReadInt32LittleEndian(header.AsSpan(PayloadSizeAt));
        Require(size is >= 0 and <= LargestPayloadBytes, node, "a payload of an impossible length");
        byte[] payload = await node.ReadBytesAsync(size, cancel).ConfigureAwait(false);
        Require(
            ClientWire.MeasureTransactions(payload, out _) == size
            && (size == 0 || Hasher.Hash(payload).AsSpan().SequenceEqual(header.AsSpan(PayloadDigestAt..PayloadSizeAt))),
            node, "transactions that do not match their vertex");
        for (int at = 0; at < size; at += ClientWire.LengthBytes + transactions[^1].Length)
        {
            transactions.Add(
                payload.AsMemory(at + ClientWire.LengthBytes, BinaryPrimitives.ReadInt32BigEndian(payload.AsSpan(at))));
        }

        return header;
    }

    private static byte[] Hash(byte[] chainId, byte tag, ReadOnlySpan<byte> text) =>
        Hasher.Hash([.. "angelfish"u8, .. chainId, tag, .. text]).AsSpan().ToArray();

    private static void Require(bool condition, NodeConnection node, string what)
    {
        if (!condition)
            throw new ChainMismatchException($"{node.Name} sent {what}");
    }
}
