using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;

namespace Angelfish.Transport.Ngtcp2;

/// <summary>What has come on a stream before its connection has reached its loop. That is a hello at most.</summary>
internal struct EarlyBytes
{
    private Bytes _bytes;
    private int _length;

    [UnscopedRef]
    public readonly ReadOnlySpan<byte> Span => _bytes[.._length];

    public bool TryAdd(ReadOnlySpan<byte> bytes)
    {
        if (!bytes.TryCopyTo(_bytes[_length..]))
            return false;
        _length += bytes.Length;
        return true;
    }

    [InlineArray(Hello.Size)]
    private struct Bytes
    {
        private byte _first;
    }
}

/// <summary>A connection whose handshake has shown its peer, on its way from the loop that accepted it to the peer's.</summary>
internal readonly record struct Handover(nint Native, int Peer, NativeAddress Remote, EarlyBytes Control, EarlyBytes Bulk);
