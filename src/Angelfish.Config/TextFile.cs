using System.Text;

namespace Angelfish.Config;

/// <summary>Reads a file that a person has edited, whatever the editor made of it.</summary>
internal static class TextFile
{
    public const int UsualMebibytes = 4;

    /// <summary>The framework says of a directory that access is denied.</summary>
    public static FileStream Open(string path) =>
        Directory.Exists(path) ? throw new IOException($"{path} is a directory; name a file") : File.OpenRead(path);

    public static string Read(string path, int mostMebibytes = UsualMebibytes)
    {
        // A pipe or a device has no length to ask for.
        using FileStream file = Open(path);
        (var bytes, var part) = (new MemoryStream(), new byte[1 << 16]);
        for (int length; (length = file.Read(part)) > 0;)
        {
            if (bytes.Length + length > (long)mostMebibytes << 20)
                throw new InvalidDataException($"{path} is larger than the limit of {mostMebibytes} MiB; is it the right file?");
            bytes.Write(part, 0, length);
        }

        return Decode(bytes.GetBuffer().AsSpan(0, (int)bytes.Length));
    }

    /// <summary>
    /// UTF-8 or UTF-16, with or without a byte-order mark. Bytes of a legacy code page become replacement characters, which
    /// do no harm in a comment.
    /// </summary>
    public static string Decode(ReadOnlySpan<byte> bytes)
    {
        Encoding encoding = bytes is [0xFF, 0xFE, ..] or [not 0, 0, ..] ? Encoding.Unicode
            : bytes is [0xFE, 0xFF, ..] or [0, not 0, ..] ? Encoding.BigEndianUnicode
            : Encoding.UTF8;
        return encoding.GetString(bytes).TrimStart('\uFEFF').Replace("\r\n", "\n", StringComparison.Ordinal).Replace('\r', '\n')
            .Replace('\u00A0', ' ');
    }

    /// <summary>A list with an item or several on each line, in quotes or not. Comments start with # or //.</summary>
    public static T[] ReadList<T>(string path, Func<string, T> read) =>
    [
        .. Read(path).Split('\n').SelectMany((line, index) => line.Split(["#", "//"], StringSplitOptions.None)[0]
            .Split([',', ';'], StringSplitOptions.TrimEntries | StringSplitOptions.RemoveEmptyEntries).Select(item =>
            {
                try
                {
                    return read(item is ['"', .., '"'] ? item[1..^1] : item);
                }
                catch (FormatException error)
                {
                    throw new InvalidDataException($"{path}, line {index + 1}: {error.Message}", error);
                }
            })),
    ];
}
