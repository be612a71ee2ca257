namespace Angelfish.Node;

/// <summary>What someone who typed an unknown name may have meant.</summary>
internal static class Suggestion
{
    /// <summary>The name that is a slip or two away, or else one that it is the start of. Null if there is none.</summary>
    public static string? Nearest(string given, IEnumerable<string> known) => Misspelt(given, known)
        ?? known.FirstOrDefault(name => given.Length > 0 && name.StartsWith(given, StringComparison.OrdinalIgnoreCase));

    public static string? Misspelt(string given, IEnumerable<string> known) => known
        .Where(name => Spelling.Distance(given, name) <= Math.Min(2, Math.Min(given.Length, name.Length) / 2))
        .MinBy(name => Spelling.Distance(given, name));

    /// <summary>The end of a message.</summary>
    public static string Ask(string? meant) => meant is null ? "" : $"; did you mean {meant}?";
}
