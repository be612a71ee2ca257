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

    /// <summary>Creates a file to write. A private one can be read by its owner alone.</summary>
    public static FileStream CreateFile(string path, FileMode mode, bool isPrivate)
    {
        var options = new FileStreamOptions { Mode = mode, Access = FileAccess.Write };
        if (isPrivate && !OperatingSystem.IsWindows())
            options.UnixCreateMode = UnixFileMode.UserRead | UnixFileMode.UserWrite;
        return new FileStream(path, options);
    }
}
