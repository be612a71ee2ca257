using System.Buffers.Binary;
using System.Net.Sockets;

namespace Angelfish.Fuzz;

/// <summary>
/// What a node sends a follower that checks proofs. Only the true commit may be read under the true chain hash.
/// </summary>
internal sealed class CommitTarget : Target
{
    /// <summary>It must all fit the socket's buffer, since nothing reads meanwhile.</summary>
    private const int LargestInputBytes = 32 * 1024;

    private static readonly byte[] ChainId = [.. Enumerable.Repeat((byte)0xC1, 32)];
    private static readonly byte[] Payload = [0, 0, 0, 1, 7, 0, 0, 0, 2, 8, 9];
    private static readonly Slot Leader = new(new Round(5), new ValidatorId(2));

    private readonly byte[] _chainHash;
    private readonly byte[] _commit;

    public CommitTarget()
    {
        var info = new PayloadInfo(Digest.Of(Payload), Payload.Length, 2);
        byte[] header = Header.Write(new WireWriter(0), Leader, info, []).Written.ToArray();
        var domain = new Domain(Digest.Read(ChainId));
        WireWriter record = new WireWriter(0).Digest(default).Int64(3).Slot(Leader).Int64(2).Slot(Leader);
        byte[] text = record.Digest(domain.DigestOf(new Header(header))).Written.ToArray();
        _chainHash = Convert.FromHexString(Digest.Of([.. "angelfish"u8, .. ChainId, (byte)Tag.Commit, .. text]).ToString());
        _commit =
        [
            .. ClientWire.WriteCommit(new CommitHeader(3, Leader.Round.Value, Leader.Author.Value, _chainHash, 2)),
            .. new byte[32 + 4], .. BigEndian(2), .. BigEndian(1), .. BigEndian(header.Length), .. header, .. Payload,
        ];
    }

    public override IEnumerable<byte[]> Seeds() =>
        [_commit, [(byte)ReplyKind.Checkpoint, 2, 1, 1, .. _commit], [(byte)ReplyKind.Gone, 2, .. "no"u8]];

    protected override bool Run(Input input)
    {
        Span<int> pair = stackalloc int[2];
        Os.Check(Os.CreateSocketPair(pair), "create a socket pair");
        using var node = new Socket(new SafeSocketHandle(pair[0], ownsHandle: true));
        using var client = new Socket(new SafeSocketHandle(pair[1], ownsHandle: true));
        var welcome = new byte[ClientWire.WelcomeBytes];
        ClientWire.WriteWelcome(welcome, ChainId);
        node.Send([.. welcome, .. input.Rest().Take(LargestInputBytes)]);
        node.Shutdown(SocketShutdown.Send);
        if (ReadAsync(client).GetAwaiter().GetResult() is not Commit commit)
            return false;
        Require(
            !commit.ChainHash.Span.SequenceEqual(_chainHash)
            || (commit is { Index: 3, Round: 5, Leader: 2 }
                && commit.Transactions.Select(each => Convert.ToHexString(each.Span)).SequenceEqual(["07", "0809"])),
            "another commit passed under the true chain hash");
        return true;
    }

    private static async Task<Commit?> ReadAsync(Socket client)
    {
        using NodeConnection node = await NodeConnection.OpenAsync(client, "the node", ClientMode.FollowWithProof, 3, default);
        try
        {
            return await ProvenCommits.ReadAsync(node, 1 << 20, default);
        }
        catch (IOException)
        {
            return null;
        }
    }

    private static byte[] BigEndian(int number)
    {
        var bytes = new byte[sizeof(int)];
        BinaryPrimitives.WriteInt32BigEndian(bytes, number);
        return bytes;
    }
}
