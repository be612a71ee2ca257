using System.Buffers.Binary;
using Blake3;

namespace Angelfish.Client;

/// <summary>Reads commits with their proof, and makes each one's chain hash again from its transactions.</summary>
internal static class ProvenCommits
{
    private const byte HeaderTag = 5;
    private const byte CommitTag = 6;
    private const byte HandoverKind = 14;
    private const int LargestHeaderBytes = 1 << 20;
    private const int LargestPayloadBytes = 64 << 20;
    private const int MostCertificateBytes = 64 << 20;

    // Offsets in a header message. Its numbers, and those that are hashed, are little-endian.
    private const int SlotAt = 1;
    private const int PayloadDigestAt = 11;
    private const int PayloadSizeAt = 43;
    private const int PayloadEnd = 51;

    // What is kept for each beside its bytes, in lists that double.
    private const int VertexCost = 256;
    private const int TransactionCost = 32;

    public static async ValueTask<Commit> ReadAsync(
        NodeConnection node, long mostBytes, CancellationToken cancel, CommitVerifier? verifier = null)
    {
        List<byte[]> certificates = await ReadCertificatesAsync(node, verifier, cancel).ConfigureAwait(false);
        CommitHeader commit = await node.ReadCommitAsync(cancel).ConfigureAwait(false);
        byte[] proof = await node.ReadBytesAsync(ClientWire.ProofBytes, cancel).ConfigureAwait(false);
        var record = new MemoryStream();
        using var writer = new BinaryWriter(record);
        writer.Write(proof.AsSpan(0, 32));
        writer.Write(commit.Index);
        writer.Write(commit.Round);
        writer.Write((ushort)commit.Leader);
        writer.Write(BinaryPrimitives.ReadInt64BigEndian(proof.AsSpan(32)));

        (List<ReadOnlyMemory<byte>> transactions, HashSet<Hash> digests, long bytes) = ([], [], VertexCost);
        for (uint vertices = BinaryPrimitives.ReadUInt32BigEndian(proof.AsSpan(40)); vertices > 0; vertices--)
        {
            (byte[] header, byte[] payload, int count) = await ReadVertexAsync(node, cancel).ConfigureAwait(false);
            if ((bytes += VertexCost + payload.Length + ((long)TransactionCost * count)) > mostBytes)
            {
                throw new IOException(
                    $"{node.Name} sent a commit {commit.Index} that takes more memory than the limit of {mostBytes} bytes");
            }

            Hash digest = HashOf(node.ChainId, HeaderTag, header.AsSpan(1));
            Require(digests.Add(digest), node, "one vertex twice in a commit");
            writer.Write(header.AsSpan(SlotAt..PayloadDigestAt));
            writer.Write(digest.AsSpan());
            Split(payload, transactions);
        }

        Require(
            transactions.Count == commit.TransactionCount
                && HashOf(node.ChainId, CommitTag, record.ToArray()).AsSpan().SequenceEqual(commit.ChainHash),
            node, $"commit {commit.Index}, which does not match its chain hash");
        long total = BinaryPrimitives.ReadInt64BigEndian(proof.AsSpan(32));
        Require(commit.Index > 0 && total >= transactions.Count, node, "a commit with impossible numbers");
        return new Commit(commit.Index, transactions, commit.ChainHash, proof.AsMemory(0, 32))
        {
            Round = commit.Round,
            Leader = commit.Leader,
            TransactionsBefore = total - transactions.Count,
            Certificates = certificates,
            Bytes = bytes,
        };
    }

    /// <summary>
    /// A follower that starts late is sent the handovers of all earlier epochs at once. Only the last can vouch for a commit that
    /// it holds, so the others are verified as they come, and not kept.
    /// </summary>
    private static async ValueTask<List<byte[]>> ReadCertificatesAsync(
        NodeConnection node, CommitVerifier? verifier, CancellationToken cancel)
    {
        List<byte[]> certificates = [];
        (int size, int checkpoints, long passed) = (0, 0, 0);
        while (await node.TryReadCertificateAsync(cancel).ConfigureAwait(false) is byte[] certificate)
        {
            if (verifier is not null && certificate is [HandoverKind, ..] && certificates is [.., [HandoverKind, ..] earlier])
            {
                long end = verifier.Check(earlier, node.Name).Index;
                Require(end > passed, node, "handovers out of order");
                (passed, size) = (end, size - VertexCost - earlier.Length);
                certificates.RemoveAt(certificates.Count - 1);
            }

            // A checkpoint takes a pairing each time that it is sent, and a handover only the first time.
            certificates.Add(certificate);
            size += VertexCost + certificate.Length;
            checkpoints += certificate is [HandoverKind, ..] ? 0 : 1;
            Require(checkpoints <= 1 && size <= MostCertificateBytes, node, "too many certificates in a row");
        }

        return certificates;
    }

    private static async ValueTask<(byte[] Header, byte[] Payload, int Count)> ReadVertexAsync(
        NodeConnection node, CancellationToken cancel)
    {
        int length = BinaryPrimitives.ReadInt32BigEndian(await node.ReadBytesAsync(sizeof(int), cancel).ConfigureAwait(false));
        Require(length is >= PayloadEnd and <= LargestHeaderBytes, node, "a header of an impossible length");
        byte[] header = await node.ReadBytesAsync(length, cancel).ConfigureAwait(false);
        int size = BinaryPrimitives.ReadInt32LittleEndian(header.AsSpan(PayloadSizeAt));
        Require(size is >= 0 and <= LargestPayloadBytes, node, "a payload of an impossible length");
        byte[] payload = await node.ReadBytesAsync(size, cancel).ConfigureAwait(false);
        Require(
            ClientWire.MeasureTransactions(payload, out int count) == size
            && (size == 0 || Hasher.Hash(payload).AsSpan().SequenceEqual(header.AsSpan(PayloadDigestAt..PayloadSizeAt))),
            node, "transactions that do not match their vertex");
        return (header, payload, count);
    }

    private static void Split(byte[] payload, List<ReadOnlyMemory<byte>> transactions)
    {
        for (int at = 0; at < payload.Length; at += ClientWire.LengthBytes + transactions[^1].Length)
        {
            transactions.Add(
                payload.AsMemory(at + ClientWire.LengthBytes, BinaryPrimitives.ReadInt32BigEndian(payload.AsSpan(at))));
        }
    }

    private static Hash HashOf(byte[] chainId, byte tag, ReadOnlySpan<byte> text) =>
        Hasher.Hash([.. "angelfish"u8, .. chainId, tag, .. text]);

    private static void Require(bool condition, NodeConnection node, string what)
    {
        if (!condition)
            throw new ChainMismatchException($"{node.Name} sent {what}");
    }
}
