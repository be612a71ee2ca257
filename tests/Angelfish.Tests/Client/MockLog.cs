using System.Buffers.Binary;
using Angelfish.Client;

namespace Angelfish.Tests;

/// <summary>A log with true hashes, as a node sends it with proof. Every fourth commit is a checkpoint.</summary>
internal sealed class MockLog
{
    private readonly List<(byte[] Bytes, byte[] Hash)> _commits = [];
    private long _total;

    /// <summary>Those before it are pruned.</summary>
    public long First { get; set; } = 1;

    /// <summary>Takes a certificate for signed if this log has that chain hash.</summary>
    public CommitVerifier Verifier => new OwnVerifier(this);

    public LogHead Head
    {
        get
        {
            lock (_commits)
                return new(_commits.Count, _total);
        }
    }

    public static MockLog Of(int commits, byte fill = 1, int size = 1)
    {
        var log = new MockLog();
        for (int i = 0; i < commits; i++)
            log.Add(Enumerable.Repeat(fill, size).ToArray());
        return log;
    }

    public static byte[] Vertex(long round, params byte[][] transactions) => Vertex(round, transactions, out _);

    /// <summary>Lets the log's time pass, as if the next commit came after that many other transactions.</summary>
    public void Pass(long transactions)
    {
        lock (_commits)
            _total += transactions;
    }

    public long Add(params byte[][] transactions)
    {
        lock (_commits)
        {
            (long index, byte[] previous) = (_commits.Count + 1, _commits.Count == 0 ? MockNode.ChainId : _commits[^1].Hash);
            var leader = new Slot(new Round(index), new ValidatorId(0));
            byte[] vertex = Vertex(index, transactions, out Digest digest);
            WireWriter record = new WireWriter(0).Bytes(previous).Int64(index).Slot(leader).Int64(_total += transactions.Length);
            record.Slot(leader).Digest(digest);
            Digest hash = Digest.Of([.. "angelfish"u8, .. MockNode.ChainId, (byte)Tag.Commit, .. record.Written]);
            byte[] commit = ClientWire.WriteCommit(new(index, index, 0, [.. hash], transactions.Length));
            _commits.Add(([.. commit, .. previous, .. BigEndian(_total), 0, 0, 0, 1, .. vertex], [.. hash]));
            return index;
        }
    }

    public byte[] Bytes(long index) => At(index).Bytes;

    public byte[] Hash(long index) => At(index).Hash;

    public byte[] Certificate(long index) =>
        index > 0 && index % 4 == 0 ? [(byte)ReplyKind.Checkpoint, 40, .. BigEndian(index), .. Hash(index)] : [];

    private static byte[] Vertex(long round, byte[][] transactions, out Digest digest)
    {
        byte[] payload = TestCluster.Framed(transactions);
        var info = payload.Length == 0 ? default : new PayloadInfo(Digest.Of(payload), payload.Length, transactions.Length);
        byte[] header =
            Header.Write(new WireWriter(0), new Slot(new Round(round), new ValidatorId(0)), info, []).Written.ToArray();
        digest = new Domain(Digest.Read(MockNode.ChainId)).DigestOf(new Header(header));
        return [.. BigEndian(header.Length)[4..], .. header, .. payload];
    }

    private static byte[] BigEndian(long number) => BitConverter.GetBytes(BinaryPrimitives.ReverseEndianness(number));

    private (byte[] Bytes, byte[] Hash) At(long index)
    {
        lock (_commits)
            return _commits[(int)index - 1];
    }

    private sealed class OwnVerifier(MockLog log) : CommitVerifier
    {
        public override ReadOnlyMemory<byte> ChainId => MockNode.ChainId;

        internal override long MostUncertified => 50;

        internal override (long Index, byte[] ChainHash) Check(byte[] certificate, string node)
        {
            long index = BinaryPrimitives.ReadInt64BigEndian(certificate);
            return log.Hash(index).SequenceEqual(certificate.AsSpan(8))
                ? (index, certificate[8..])
                : throw new ChainMismatchException($"{node} sent a certificate that the committee did not sign");
        }
    }
}
