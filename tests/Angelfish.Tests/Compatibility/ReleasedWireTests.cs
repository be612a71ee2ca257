using Angelfish.Chaos;
using Angelfish.Fuzz;
using Angelfish.Node;
using Angelfish.Runtime;
using Angelfish.Transport;

namespace Angelfish.Tests;

[Collection(nameof(RealProcesses))]
public class ReleasedWireTests
{
    [Theory]
    [MemberData(nameof(Release.Versions), MemberType = typeof(Release))]
    public void A_released_hello_is_accepted_and_written_alike(string version)
    {
        var release = new Release(version);
        using var cluster = release.Unpack();
        TransportOptions options = SetupOf(cluster, 0).ToTransportOptions();
        byte[] released = release.Messages("Hello")[0].Bytes, own = new byte[Hello.Size];
        Hello.Write(own, options.WireVersion, options.ChainId, Hello.Incarnation(released));
        Assert.Equal(released, own);
        Assert.Equal(CloseCode.None, Hello.Check(released, own));
    }

    [Theory]
    [MemberData(nameof(Release.Versions), MemberType = typeof(Release))]
    public void Released_control_messages_are_read_and_written_alike(string version)
    {
        var release = new Release(version);
        using var cluster = release.Unpack();
        var rewriter = new Rewriter(SetupOf(cluster, 0).Committee);
        Assert.All(
            release.Messages().Where(message => message.Kind.Split('.')[0] is not ("Hello" or "Payload" or "Pong")),
            message =>
            {
                Assert.Equal(message.Kind, WireRecording.KindOf(message.Bytes));
                Assert.Equal(message.Bytes, rewriter.Rewrite(message.Bytes).ToArray());
            });
    }

    /// <summary>A BLS signature depends on the key and the signed text alone.</summary>
    [Theory]
    [MemberData(nameof(Release.Versions), MemberType = typeof(Release))]
    public void Released_statements_are_signed_alike(string version)
    {
        var release = new Release(version);
        using var cluster = release.Unpack();
        Assert.All(release.Messages("Share"), message =>
        {
            NodeSetup sender = SetupOf(cluster, message.Sender);
            Assert.True(Share.TryRead(message.Bytes, sender.Committee, out Share share));
            Signature signature = sender.Signatures().Sign(share.Statement);
            Assert.Equal(message.Bytes, new Share(share.Statement, signature).Write(new WireWriter(0)).ToArray());
        });
    }

    [Theory]
    [MemberData(nameof(Release.Versions), MemberType = typeof(Release))]
    public void Released_payloads_are_opened_and_packed_alike(string version)
    {
        var release = new Release(version);
        using var cluster = release.Unpack();
        using var pool = new BufferPool();
        (Committee committee, byte[] scratch) = (SetupOf(cluster, 0).Committee, []);
        Assert.All(release.Messages("Payload"), message =>
        {
            Assert.True(PayloadCoder.TryInspect(message.Bytes, committee, pool, out Slot slot, out PayloadInfo info));
            PooledBuffer frame = PayloadCoder.RentFrame(pool, info.Size);
            PayloadCoder.Open(message.Bytes, ref scratch).AsSpan().CopyTo(PayloadCoder.Transactions(frame));
            frame = PayloadCoder.Finish(pool, frame, slot);
            byte[] written = frame.Span.ToArray();
            frame.Release();
            Assert.Equal([.. BitConverter.GetBytes(message.Bytes.Length), .. message.Bytes], written);
        });
    }

    [Theory]
    [MemberData(nameof(Release.Versions), MemberType = typeof(Release))]
    public async Task A_node_links_up_on_released_keys_and_answers_a_ping_as_recorded(string version)
    {
        var release = new Release(version);
        using var cluster = release.Unpack();
        await cluster.Start([0]);
        using var peer = new TestPeer(SetupOf(cluster, 1).ToTransportOptions());
        byte[] pong = release.Messages("Pong")[0].Bytes;

        // Both sides dial, and what is sent on the link that gives way is lost.
        await Wait.Until(
            () =>
            {
                peer.Send((Lane.Control, [11, .. pong[1..]]));
                return peer.Received.Contains((Lane.Control, Digest.Of(pong)));
            },
            cluster.Logs);
    }

    private static NodeSetup SetupOf(TestCluster cluster, int node) =>
        NodeSetup.Read(cluster.NodeDirectory(node), NodeSettings.Read(cluster.NodeDirectory(node)));
}
