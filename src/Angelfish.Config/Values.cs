using System.Globalization;

namespace Angelfish.Config;

/// <summary>
/// Reads the values of settings, from files and flags alike. Each throws a <see cref="FormatException"/> that says what
/// is expected.
/// </summary>
internal static class Values
{
    private static readonly (string Unit, long Factor)[] TimeUnits =
        [("us", TimeSpan.TicksPerMicrosecond), ("ms", TimeSpan.TicksPerMillisecond), ("s", TimeSpan.TicksPerSecond),
            ("m", TimeSpan.TicksPerMinute)];

    private static readonly (string Unit, long Factor)[] SizeUnits =
        [("KiB", 1L << 10), ("MiB", 1L << 20), ("GiB", 1L << 30), ("TiB", 1L << 40), ("kB", 1_000),
            ("MB", 1_000_000), ("GB", 1_000_000_000), ("TB", 1_000_000_000_000), ("B", 1)];

    public static long Whole(string text, long least, long most) =>
        long.TryParse(text, NumberStyles.Integer, CultureInfo.InvariantCulture, out long value) && value >= least && value <= most
            ? value
            : throw Expected($"a whole number from {least} to {most}", text);

    public static int Count(string text, int least = 0, int most = int.MaxValue) => (int)Whole(text, least, most);

    public static double Number(string text, double least, double most) =>
        double.TryParse(text, NumberStyles.Float, CultureInfo.InvariantCulture, out double value) && value >= least
            && value <= most
            ? value
            : throw Expected(string.Create(CultureInfo.InvariantCulture, $"a number from {least:0.###} to {most:0.###}"), text);

    public static bool Flag(string text) => text.Trim().ToLowerInvariant() switch
    {
        "1" or "yes" or "on" => true,
        "0" or "no" or "off" => false,
        _ => Choice(text, ("true", true), ("false", false)),
    };

    /// <summary>A number without a unit is in <paramref name="bareUnit"/>.</summary>
    public static TimeSpan Duration(string text, string bareUnit = "ms", bool mayBeZero = true) =>
        TryScale(text, TimeUnits, bareUnit, out long ticks) && ticks <= 7 * TimeSpan.TicksPerDay && (mayBeZero || ticks > 0)
            ? new TimeSpan(ticks)
            : throw Expected($"a duration{(mayBeZero ? "" : " above zero and")} of up to a week, such as 250ms or 2s", text);

    public static int Size(string text, int least, int most) => (int)LargeSize(text, least, most);

    public static long LargeSize(string text, long least, long most) =>
        TryScale(text, SizeUnits, "B", out long bytes) && bytes >= least && bytes <= most
            ? bytes
            : throw Expected($"a size from {least} to {most} bytes, such as 512, 64KiB or 1MiB", text);

    public static T Choice<T>(string text, params (string Name, T Value)[] choices) =>
        Array.FindIndex(
            choices, choice => choice.Name.Equals(text.Trim(), StringComparison.OrdinalIgnoreCase)) is >= 0 and int index
            ? choices[index].Value
            : throw NoneOf([.. choices.Select(choice => choice.Name)], text);

    /// <summary>The names that <see cref="Choice"/> would have taken, if the refusal is its own.</summary>
    public static string[] ChoicesIn(FormatException refusal) => refusal.Data[nameof(Choice)] as string[] ?? [];

    public static string Path(string text) =>
        text.Trim() is { Length: > 0 } path && !path.Contains('\0', StringComparison.Ordinal)
            ? path
            : throw Expected("a path", text);

    public static T[] List<T>(string text, Func<string, T> read) =>
        text.Trim().Length == 0 ? [] : [.. text.Trim().TrimEnd(',').Split(',', StringSplitOptions.TrimEntries).Select(read)];

    /// <summary>For where an empty text is more likely a shell's unset variable than a wish for the default.</summary>
    public static T[] NonEmptyList<T>(string text, Func<string, T> read) =>
        List(text, read) is { Length: > 0 } items ? items : throw Expected("one or more, with commas", text);

    /// <summary>The text is left out of the error, because it may be a secret.</summary>
    public static byte[] Hex(string text, int? length = null)
    {
        text = text.Trim();
        return text.Length % 2 == 0 && text.All(char.IsAsciiHexDigit) && (length is null || text.Length == 2 * length)
            ? Convert.FromHexString(text)
            : throw new FormatException(
                length is null ? "expected pairs of hexadecimal digits" : $"expected {2 * length} hexadecimal digits");
    }

    private static FormatException Expected(string what, string text) => new($"expected {what}, not '{text}'");

    private static FormatException NoneOf(string[] names, string text)
    {
        FormatException refusal = Expected(string.Join(" or ", names), text);
        refusal.Data[nameof(Choice)] = names;
        return refusal;
    }

    private static bool TryScale(string text, (string Unit, long Factor)[] units, string bareUnit, out long value)
    {
        text = text.Trim();
        text += text is [.., >= '0' and <= '9'] ? bareUnit : "";
        (string unit, long factor) = Array.Find(units, each => text.EndsWith(each.Unit, StringComparison.OrdinalIgnoreCase));
        value = 0;
        if (factor == 0
            || !decimal.TryParse(
                text[..^unit.Length].TrimEnd(), NumberStyles.AllowDecimalPoint, CultureInfo.InvariantCulture, out decimal number)
            || number > long.MaxValue / factor || number * factor % 1 != 0)
        {
            return false;
        }
        value = (long)(number * factor);
        return true;
    }
}
