namespace Angelfish.Fuzz;

/// <summary>A fuzzer's bytes, taken from the front. Past their end come zeros and empty pieces.</summary>
internal sealed class Input(byte[] bytes)
{
    private int _at;

    public bool IsEmpty => _at == bytes.Length;

    /// <summary>What <see cref="Piece()"/> reads.</summary>
    public static byte[] Piece(ReadOnlySpan<byte> piece) => [(byte)(piece.Length >> 8), (byte)piece.Length, .. piece];

    public byte Byte() => IsEmpty ? default : bytes[_at++];

    public byte[] Piece() => Take((Byte() << 8) | Byte());

    public byte[] Rest() => Take(bytes.Length);

    private byte[] Take(int most) => bytes[_at..(_at = Math.Min(bytes.Length, _at + most))];
}
