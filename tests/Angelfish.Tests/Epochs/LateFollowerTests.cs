using System.Buffers.Binary;
using Angelfish.Client;

namespace Angelfish.Tests;

/// <summary>A follower that starts after many changes, and is sent all their handovers before its first commit.</summary>
public class LateFollowerTests
{
    /// <summary>About that of a committee of 100.</summary>
    private const int HandoverBytes = 27_000;

    [Fact]
    public async Task It_verifies_more_handovers_than_it_could_keep()
    {
        var verifier = new CountingVerifier();
        var end = await Assert.ThrowsAsync<IOException>(() => Read(verifier, Enumerable.Range(1, 3500)));
        Assert.Contains("closed the connection", end.Message);
        Assert.Equal(3499, verifier.Checked);
    }

    [Fact]
    public async Task A_node_cannot_keep_it_busy_by_repeating_them()
    {
        var error = await Assert.ThrowsAsync<ChainMismatchException>(() => Read(new CountingVerifier(), [1, 2, 1, 2]));
        Assert.Contains("handovers out of order", error.Message);
    }

    private static async Task Read(CommitVerifier verifier, IEnumerable<int> lastCommits)
    {
        var replies = new MemoryStream();
        byte[] reply = [(byte)ReplyKind.Handover, 0, 0, 0, 0, (byte)MessageKind.Handover, .. new byte[HandoverBytes - 1]];
        BinaryPrimitives.WriteInt32BigEndian(reply.AsSpan(1), HandoverBytes);
        foreach (int last in lastCommits)
        {
            BinaryPrimitives.WriteInt32BigEndian(reply.AsSpan(^sizeof(int)), last);
            replies.Write(reply);
        }

        replies.Position = 0;
        var node = new NodeConnection(null, replies, "the node", ClientMode.FollowWithHandovers);
        await ProvenCommits.ReadAsync(node, 1 << 20, default, verifier);
    }

    private sealed class CountingVerifier : CommitVerifier
    {
        public int Checked { get; private set; }

        public override ReadOnlyMemory<byte> ChainId => default;

        internal override long MostUncertified => 1;

        internal override (long Index, byte[] ChainHash) Check(byte[] certificate, string node)
        {
            Checked++;
            return (BinaryPrimitives.ReadInt32BigEndian(certificate.AsSpan(^sizeof(int))), []);
        }
    }
}
