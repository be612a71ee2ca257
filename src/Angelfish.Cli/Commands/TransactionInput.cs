using System.Text;
using System.Text.Unicode;

namespace Angelfish.Cli;

internal enum InputFormat
{
    Lines,
    Hex,
    Base64,
    Whole,
}

/// <param name="IsOnce">Whether each transaction must leave room for an envelope.</param>
internal sealed record InputRules(InputFormat Format, bool IsOnce);

/// <summary>Turns arguments or a stream into transactions. Errors say which argument or line is bad.</summary>
internal static class TransactionInput
{
    /// <summary>The longest transaction in hexadecimal, with room for spaces around it.</summary>
    private const int LongestLine = (2 * ClientWire.MaxTransactionBytes) + 64;

    public static byte[][] FromArguments(string[] arguments, InputRules rules) =>
    [
        .. arguments.Select((text, index) => WasNotUtf8(text)
            ? throw new FormatException($"argument {index + 1} is not UTF-8; give it on standard input, or with --format hex")
            : Decode(Encoding.UTF8.GetBytes(text), rules, $"argument {index + 1}")),
    ];

    /// <summary>A file is read twice, so that a bad line shows before anything is sent. A pipe is read as it comes.</summary>
    public static IEnumerable<byte[]> FromStream(Stream stream, InputRules rules, string name)
    {
        // A device can seek too, but has no length and may have no end.
        if (stream is { CanSeek: true, Length: > 0, Position: long start })
        {
            _ = Read(stream, rules, name).LongCount();
            stream.Position = start;
        }

        return Read(stream, rules, name);
    }

    private static IEnumerable<byte[]> Read(Stream stream, InputRules rules, string name)
    {
        (InputFormat format, bool isEmpty) = (rules.Format, true);
        foreach ((long number, byte[] text, bool isEnded) in Split(new BufferedStream(stream), format))
        {
            byte[] line = format == InputFormat.Whole ? text : WithoutMarks(text, number == 1, isEnded, name);
            if (line.Length == 0 || (IsEncoded(format) && line.Length <= LongestLine && line.AsSpan().Trim(" \t"u8).IsEmpty))
                continue;
            isEmpty = false;
            yield return Decode(line, rules, format == InputFormat.Whole ? name : $"line {number} of {name}");
        }

        if (isEmpty)
            throw new FormatException($"the input is empty: {name} has no transaction to send");
    }

    private static bool IsEncoded(InputFormat format) => format is InputFormat.Hex or InputFormat.Base64;

    /// <summary>A carriage return alone ends a line only in the formats where it cannot be part of a transaction.</summary>
    private static IEnumerable<(long Number, byte[] Text, bool IsEnded)> Split(Stream input, InputFormat format)
    {
        bool IsEnd(int next) => next == '\n' ? format != InputFormat.Whole : next == '\r' && IsEncoded(format);
        var line = new MemoryStream();
        for ((long number, int end) = (1, 0); end >= 0; number++)
        {
            line.SetLength(0);
            int next = input.ReadByte();
            for (next = (end, next) is ('\r', '\n') ? input.ReadByte() : next; next >= 0 && !IsEnd(next); next = input.ReadByte())
            {
                line.WriteByte((byte)next);
                if (line.Length > LongestLine)
                    break;
            }

            end = line.Length > LongestLine ? -1 : next;
            yield return (number, line.ToArray(), end >= 0);
        }
    }

    /// <summary>
    /// Takes off what editors add to lines of text: a byte-order mark at the start, and carriage returns at the ends.
    /// </summary>
    private static byte[] WithoutMarks(byte[] line, bool isFirst, bool isEnded, string name)
    {
        const string OrWhole = "or send it as one transaction with --format whole";
        if (isFirst && IsUtf16(line))
            throw new FormatException($"{name} is UTF-16; save it as UTF-8, {OrWhole}");
        line = isFirst && line is [0xEF, 0xBB, 0xBF, ..] ? line[3..] : line;
        line = line is [.., (byte)'\r'] ? line[..^1] : line;
        return isFirst && !isEnded && line.Contains((byte)'\r')
            ? throw new FormatException($"{name} has carriage returns (CR) and no line feed; end its lines with LF, {OrWhole}")
            : line;
    }

    /// <summary>It has the mark, or is plain text in which every other byte is zero.</summary>
    private static bool IsUtf16(byte[] line) => line is [0xFF, 0xFE, ..] or [0xFE, 0xFF, ..]
        || (line.Length >= 4 && line.Index().All(
            each => each.Index % 2 == (line[0] == 0 ? 0 : 1) ? each.Item == 0 : each.Item is (>= 32 and < 127) or 9 or 13));

    /// <summary>The runtime has put a replacement character where an argument had other bytes.</summary>
    private static bool WasNotUtf8(string argument) => argument.Contains('\uFFFD', StringComparison.Ordinal)
        && !Utf8.IsValid(File.ReadAllBytes("/proc/self/cmdline"));

    private static byte[] Decode(byte[] text, InputRules rules, string place)
    {
        try
        {
            byte[] transaction = text.Length > LongestLine ? text : rules.Format switch
            {
                InputFormat.Hex => Values.Hex(Encoding.Latin1.GetString(text)),
                InputFormat.Base64 => Convert.FromBase64String(Encoding.Latin1.GetString(text)),
                _ => text,
            };
            string? problem =
                rules.IsOnce ? OnceEnvelope.CheckLength(transaction.Length) : ClientWire.CheckLength(transaction.Length);
            return problem is null ? transaction : throw new FormatException(problem);
        }
        catch (FormatException error)
        {
            throw new FormatException($"{place}: {error.Message}", error);
        }
    }
}
