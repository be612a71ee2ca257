using System.Buffers.Binary;
using System.Text;

namespace Angelfish.Client;

internal enum ClientMode : byte
{
    Submit = 1,
    Follow = 2,

    /// <summary>Commits come with what their chain hash is made from, and with checkpoint certificates.</summary>
    FollowWithProof = 3,

    /// <summary>The node tells its head, answers probes, and says what it took when it stops taking transactions.</summary>
    SubmitWithFailover = 4,
    Status = 5,

    /// <summary>Its number is the length of a token, which follows. Another preamble comes after that.</summary>
    Token = 6,

    /// <summary>With proof, and with the handover of each epoch that ends before a commit.</summary>
    FollowWithHandovers = 7,
}

/// <summary>The first byte of what a node sends to a client that opened with the preamble.</summary>
internal enum ReplyKind : byte
{
    Welcome = 1,
    Receipts = 2,
    Commit = 3,
    Error = 4,

    /// <summary>An error which says that the next commit is pruned, or in a gap.</summary>
    Gone = 5,
    Checkpoint = 6,
    Head = 7,
    Stopped = 8,
    Status = 9,

    /// <summary>An error that trying again will not cure.</summary>
    Denied = 10,
    Handover = 11,
}

/// <summary>Where a transaction stands in the log: its commit, counted from 1, and its place there, counted from 0.</summary>
/// <param name="Commit">The index of the commit.</param>
/// <param name="Position">The index in <see cref="Client.Commit.Transactions"/>.</param>
public readonly record struct Receipt(long Commit, long Position);

/// <summary>The receipts of a client's next <paramref name="Count"/> transactions, which stand side by side.</summary>
internal readonly record struct ReceiptRun(Receipt First, int Count);

/// <summary>A node has taken this many of a connection's transactions, and will take no more.</summary>
/// <param name="ExpectsReceipts">Whether it expects to order them soon.</param>
internal readonly record struct Stop(long Taken, bool ExpectsReceipts, string Reason);

/// <summary>A commit without its transactions.</summary>
internal sealed record CommitHeader(long Index, long Round, int Leader, byte[] ChainHash, long TransactionCount);

/// <summary>The client port's protocol. All numbers are big-endian.</summary>
internal static class ClientWire
{
    public const byte Version = 1;
    public const int MaxTransactionBytes = 1 << 20;
    public const int LengthBytes = 4;
    public const int PreambleBytes = 14;
    public const int ChainIdBytes = 32;
    public const int WelcomeBytes = 2 + ChainIdBytes;
    public const int ReceiptsBytes = 21;
    public const int CommitBytes = 59;

    /// <summary>
    /// After a commit, with proof: the previous chain hash, the transactions so far and the number of vertices.
    /// </summary>
    public const int ProofBytes = 44;
    public const int MaxErrorBytes = 2 + byte.MaxValue;
    public const int HeadBytes = 18;

    // These two go on with a text, whose length is their second byte.
    public const int StoppedBytes = 11;
    public const int StatusBytes = 66;

    public const int MaxTokenBytes = 1024;

    public const string TooLarge = "the transaction is too large; a transaction has 1 byte to 1 MiB (1048576 bytes)";

    /// <summary>How every release starts its answer to a mode that it does not have.</summary>
    public const string NotUnderstood = "the preamble is not understood";

    /// <summary>Read as a length this is over a billion, so it is no transaction's.</summary>
    public static ReadOnlySpan<byte> Magic => "AFSH"u8;

    public static byte[] Preamble(ClientMode mode, long firstCommit)
    {
        byte[] preamble = [.. Magic, Version, (byte)mode, .. new byte[8]];
        BinaryPrimitives.WriteInt64BigEndian(preamble.AsSpan(6), firstCommit);
        return preamble;
    }

    public static bool TryReadPreamble(ReadOnlySpan<byte> preamble, out ClientMode mode, out long firstCommit)
    {
        (mode, firstCommit) = ((ClientMode)preamble[5], BinaryPrimitives.ReadInt64BigEndian(preamble[6..]));
        return preamble[4] == Version
            && mode is >= ClientMode.Submit and <= ClientMode.FollowWithHandovers
            && (mode == ClientMode.Submit || firstCommit >= 0);
    }

    public static bool Follows(this ClientMode mode) =>
        mode is ClientMode.Follow or ClientMode.FollowWithProof or ClientMode.FollowWithHandovers;

    /// <summary>What is wrong with a transaction of this length, or null.</summary>
    public static string? CheckLength(long length) => length switch
    {
        0 => "the transaction is empty; a transaction has 1 byte to 1 MiB",
        > MaxTransactionBytes => TooLarge,
        _ => null,
    };

    /// <summary>Counts the whole, legal transactions at the start of the bytes, and returns how many bytes they take.</summary>
    public static int MeasureTransactions(ReadOnlySpan<byte> bytes, out int count)
    {
        int end = 0;
        for (count = 0; bytes.Length - end > LengthBytes; count++)
        {
            uint length = BinaryPrimitives.ReadUInt32BigEndian(bytes[end..]);
            if (length is 0 or > MaxTransactionBytes || length > bytes.Length - end - LengthBytes)
                break;
            end += LengthBytes + (int)length;
        }
        return end;
    }

    public static int WriteWelcome(Span<byte> reply, ReadOnlySpan<byte> chainId)
    {
        (reply[0], reply[1]) = ((byte)ReplyKind.Welcome, Version);
        chainId.CopyTo(reply[2..]);
        return WelcomeBytes;
    }

    public static int WriteReceipts(Span<byte> reply, ReceiptRun run)
    {
        reply[0] = (byte)ReplyKind.Receipts;
        BinaryPrimitives.WriteInt64BigEndian(reply[1..], run.First.Commit);
        BinaryPrimitives.WriteInt64BigEndian(reply[9..], run.First.Position);
        BinaryPrimitives.WriteInt32BigEndian(reply[17..], run.Count);
        return ReceiptsBytes;
    }

    public static ReceiptRun ReadReceipts(ReadOnlySpan<byte> reply) => new(
        new Receipt(BinaryPrimitives.ReadInt64BigEndian(reply[1..]), BinaryPrimitives.ReadInt64BigEndian(reply[9..])),
        BinaryPrimitives.ReadInt32BigEndian(reply[17..]));

    public static int WriteHead(Span<byte> reply, LogHead head, bool answersProbe)
    {
        (reply[0], reply[1]) = ((byte)ReplyKind.Head, answersProbe ? (byte)1 : (byte)0);
        BinaryPrimitives.WriteInt64BigEndian(reply[2..], head.Commit);
        BinaryPrimitives.WriteInt64BigEndian(reply[10..], head.Transactions);
        return HeadBytes;
    }

    public static LogHead ReadHead(ReadOnlySpan<byte> reply) =>
        new(BinaryPrimitives.ReadInt64BigEndian(reply[2..]), BinaryPrimitives.ReadInt64BigEndian(reply[10..]));

    public static int WriteStopped(Span<byte> reply, in Stop stop)
    {
        BinaryPrimitives.WriteInt64BigEndian(reply[2..], stop.Taken);
        reply[10] = stop.ExpectsReceipts ? (byte)1 : (byte)0;
        return WriteText(reply, ReplyKind.Stopped, StoppedBytes, stop.Reason);
    }

    public static Stop ReadStopped(ReadOnlySpan<byte> reply) =>
        new(BinaryPrimitives.ReadInt64BigEndian(reply[2..]), reply[10] != 0, ReadErrorText(reply.Slice(StoppedBytes, reply[1])));

    public static int WriteStatus(
        Span<byte> reply, LogHead head, ReadOnlySpan<byte> chainHash, long firstCommit, long checkpoint, string? problem)
    {
        WriteHead(reply, head, answersProbe: false);
        BinaryPrimitives.WriteInt64BigEndian(reply[18..], firstCommit);
        BinaryPrimitives.WriteInt64BigEndian(reply[26..], checkpoint);
        chainHash.CopyTo(reply[34..]);
        return WriteText(reply, ReplyKind.Status, StatusBytes, problem ?? "");
    }

    public static NodeStatus ReadStatus(ReadOnlySpan<byte> reply, string node) => new()
    {
        Node = node,
        Head = ReadHead(reply),
        FirstCommit = BinaryPrimitives.ReadInt64BigEndian(reply[18..]),
        CheckpointCommit = BinaryPrimitives.ReadInt64BigEndian(reply[26..]),
        ChainHash = reply[34..StatusBytes].ToArray(),
        Problem = reply[1] == 0 ? null : ReadErrorText(reply.Slice(StatusBytes, reply[1])),
    };

    /// <summary>The commit's transactions follow, each after its length.</summary>
    public static byte[] WriteCommit(CommitHeader commit)
    {
        var reply = new byte[CommitBytes];
        reply[0] = (byte)ReplyKind.Commit;
        BinaryPrimitives.WriteInt64BigEndian(reply.AsSpan(1), commit.Index);
        BinaryPrimitives.WriteInt64BigEndian(reply.AsSpan(9), commit.Round);
        BinaryPrimitives.WriteUInt16BigEndian(reply.AsSpan(17), (ushort)commit.Leader);
        commit.ChainHash.CopyTo(reply, 19);
        BinaryPrimitives.WriteInt64BigEndian(reply.AsSpan(51), commit.TransactionCount);
        return reply;
    }

    public static CommitHeader ReadCommit(ReadOnlySpan<byte> reply) => new(
        BinaryPrimitives.ReadInt64BigEndian(reply[1..]),
        BinaryPrimitives.ReadInt64BigEndian(reply[9..]),
        BinaryPrimitives.ReadUInt16BigEndian(reply[17..]),
        reply[19..51].ToArray(),
        BinaryPrimitives.ReadInt64BigEndian(reply[51..]));

    /// <summary>An error is the last reply on its connection. Its text is ASCII, cut to 255 bytes.</summary>
    public static int WriteError(Span<byte> reply, string message, ReplyKind kind = ReplyKind.Error) =>
        WriteText(reply, kind, 2, message);

    /// <summary>A node's text goes to terminals, so only printable ASCII is kept.</summary>
    public static string ReadErrorText(ReadOnlySpan<byte> text) =>
        new([.. text.ToArray().Select(character => character is >= 0x20 and < 0x7F ? (char)character : '?')]);

    private static int WriteText(Span<byte> reply, ReplyKind kind, int at, string text)
    {
        int length = Encoding.ASCII.GetBytes(text.AsSpan(0, Math.Min(text.Length, byte.MaxValue)), reply[at..]);
        (reply[0], reply[1]) = ((byte)kind, (byte)length);
        return at + length;
    }
}
