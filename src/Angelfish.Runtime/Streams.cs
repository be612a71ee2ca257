namespace Angelfish.Runtime;

internal static class Streams
{
    /// <summary>Goes on filling an item that arrives in pieces, and returns whether it is now whole.</summary>
    public static bool Fill(Span<byte> item, ref int filled, ref ReadOnlySpan<byte> input)
    {
        int count = Math.Min(item.Length - filled, input.Length);
        input[..count].CopyTo(item[filled..]);
        input = input[count..];
        filled += count;
        return filled == item.Length;
    }
}
