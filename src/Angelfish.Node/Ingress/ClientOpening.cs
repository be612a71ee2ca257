namespace Angelfish.Node;

/// <summary>The first bytes of a connection to the client port, and what they show the client to be.</summary>
internal sealed class ClientOpening
{
    private readonly byte[] _bytes = new byte[ClientWire.PreambleBytes];
    private int _length;

    public enum Kind
    {
        Unfinished,
        Http,
        Tls,

        /// <summary>It has no preamble, and these bytes are the length of its first transaction.</summary>
        Bare,
        Preamble,
    }

    public ReadOnlySpan<byte> Bytes => _bytes.AsSpan(0, _length);

    /// <summary>It is read exactly, so that what follows waits its turn like any other transaction.</summary>
    public Memory<byte> Lacking =>
        _bytes.AsMemory(_length..(_length < ClientWire.LengthBytes ? ClientWire.LengthBytes : ClientWire.PreambleBytes));

    public void Reset() => _length = 0;

    public Kind OnRead(int count)
    {
        _length += count;
        return Bytes.SequenceEqual("GET "u8) || Bytes.SequenceEqual("HEAD"u8) || Bytes.SequenceEqual("POST"u8) ? Kind.Http
            : Bytes is [TlsFront.HandshakeByte, 3, _, _] ? Kind.Tls
            : _length == ClientWire.LengthBytes && !Bytes.SequenceEqual(ClientWire.Magic) ? Kind.Bare
            : _length == ClientWire.PreambleBytes ? Kind.Preamble
            : Kind.Unfinished;
    }
}
