using System.Runtime.CompilerServices;
using Cysharp.Text;

namespace Angelfish.Runtime;

/// <summary>Formats an interpolated string as UTF-8 without allocating.</summary>
[InterpolatedStringHandler]
internal ref struct LogLine
{
    private Utf8ValueStringBuilder _text;

    public LogLine(int literalLength, int formattedCount)
    {
        _ = (literalLength, formattedCount);
        _text = ZString.CreateUtf8StringBuilder(notNested: true);
    }

    public readonly ReadOnlySpan<byte> Bytes => _text.AsSpan();

    /// <summary>ZString allocates its scratch space when a thread first uses it.</summary>
    public static void PrepareThread()
    {
        LogLine line = $"{0L} {string.Empty}";
        line.Dispose();
    }

    public void AppendLiteral(string text) => _text.Append(text);

    public void AppendFormatted(long number) => _text.Append(number);

    public void AppendFormatted(ReadOnlySpan<char> text) => _text.Append(text);

    public void Dispose() => _text.Dispose();
}
