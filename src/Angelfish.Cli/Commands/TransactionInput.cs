using System.Text;

namespace Angelfish.Cli;

internal enum InputFormat
{
    Lines,
    Hex,
    Base64,
    Whole,
}

/// <summary>Turns arguments or a stream into transactions. Errors say which argument or line is bad.</summary>
internal static class TransactionInput
{
    /// <summary>The longest transaction in hexadecimal, with room for spaces around it.</summary>
    private const int LongestLine = (2 * ClientWire.MaxTransactionBytes) + 64;

    public static byte[][] FromArguments(string[] arguments, InputFormat format) =>
        [.. arguments.Select((text, index) => Decode(Encoding.UTF8.GetBytes(text), format, $"argument {index + 1}"))];

    public static IEnumerable<byte[]> FromStream(Stream stream, InputFormat format, string name)
    {
        var input = new BufferedStream(stream);
        var line = new MemoryStream();
        for (long number = 1; ; number++)
        {
            line.SetLength(0);
            int next;
            while ((next = input.ReadByte()) >= 0 && (next != '\n' || format == InputFormat.Whole) && line.Length <= LongestLine)
                line.WriteByte((byte)next);
            if (format == InputFormat.Whole)
                yield return Decode(line.ToArray(), format, name);
            else if (next >= 0 || line.Length > 0)
                yield return Decode(WithoutMarks(line.ToArray(), number, name), format, $"line {number} of {name}");
            if (next < 0)
                yield break;
        }
    }

    /// <summary>
    /// Takes off what editors add to lines of text: a byte-order mark at the start, and carriage returns at the ends.
    /// </summary>
    private static byte[] WithoutMarks(byte[] line, long number, string name)
    {
        if (number == 1 && line is [0xFF, 0xFE, ..] or [0xFE, 0xFF, ..])
            throw new FormatException($"{name} is UTF-16; save it as UTF-8, or send it as one transaction with --format whole");
        line = number == 1 && line is [0xEF, 0xBB, 0xBF, ..] ? line[3..] : line;
        return line is [.., (byte)'\r'] ? line[..^1] : line;
    }

    private static byte[] Decode(byte[] text, InputFormat format, string place)
    {
        try
        {
            byte[] transaction = text.Length > LongestLine ? text : format switch
            {
                InputFormat.Hex => Values.Hex(Encoding.Latin1.GetString(text)),
                InputFormat.Base64 => Convert.FromBase64String(Encoding.Latin1.GetString(text)),
                _ => text,
            };
            return ClientWire.CheckLength(transaction.Length) is string problem
                ? throw new FormatException(problem)
                : transaction;
        }
        catch (FormatException error)
        {
            throw new FormatException($"{place}: {error.Message}", error);
        }
    }
}
