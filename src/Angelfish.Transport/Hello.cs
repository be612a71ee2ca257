using System.Buffers.Binary;

namespace Angelfish.Transport;

/// <summary>Why a link was closed: the application error code of QUIC's CONNECTION_CLOSE.</summary>
internal enum CloseCode : ulong
{
    None = 0,
    Stopping = 1,
    Duplicate = 2,
    OtherWireVersion = 3,
    OtherChain = 4,
    BadFrame = 5,
    WrongMember = 6,
    NoHello = 7,
    Stalled = 8,
}

/// <summary>
/// The first bytes of each stream: "AFPL", the wire version, the chain id and the sender's incarnation, a number that
/// is new with each process. Both streams carry it, because either may be the first to arrive.
/// </summary>
internal static class Hello
{
    public const int Size = 46;

    private const int VersionAt = 4;
    private const int ChainAt = 6;
    private const int IncarnationAt = 38;

    public static void Write(Span<byte> hello, ushort wireVersion, ReadOnlySpan<byte> chainId, long incarnation)
    {
        "AFPL"u8.CopyTo(hello);
        BinaryPrimitives.WriteUInt16LittleEndian(hello[VersionAt..], wireVersion);
        chainId.CopyTo(hello[ChainAt..IncarnationAt]);
        BinaryPrimitives.WriteInt64LittleEndian(hello[IncarnationAt..], incarnation);
    }

    public static CloseCode Check(ReadOnlySpan<byte> hello, ReadOnlySpan<byte> own) => hello.CommonPrefixLength(own) switch
    {
        < VersionAt => CloseCode.BadFrame,
        < ChainAt => CloseCode.OtherWireVersion,
        < IncarnationAt => CloseCode.OtherChain,
        _ => CloseCode.None,
    };

    public static long Incarnation(ReadOnlySpan<byte> hello) => BinaryPrimitives.ReadInt64LittleEndian(hello[IncarnationAt..]);
}
