namespace Angelfish.Cli;

/// <summary>A flag whose text is read by the same functions as the config files, with the same errors.</summary>
/// <param name="fallback">The default, as a user would write it.</param>
internal sealed class Flag<T>(string name, string help, Func<string, T> read, string? fallback = null)
{
    public Option<string> Option { get; } =
        new ValueOption(name, text => read(text)) { Description = fallback is null ? help : $"{help} Default: {fallback}." };

    public bool IsIn(ParseResult parsed) => parsed.GetResult(Option) is not null;

    /// <exception cref="FormatException">The value is bad, or the flag is missing and has no default.</exception>
    public T In(ParseResult parsed)
    {
        // Only a switch can be given without a value.
        string text = parsed.GetValue(Option) ?? (IsIn(parsed) ? "true" : fallback)
            ?? throw new FormatException($"{name} is needed: {help}");
        try
        {
            return read(text);
        }
        catch (FormatException error)
        {
            throw new FormatException($"{name}: {error.Message}", error);
        }
    }
}
