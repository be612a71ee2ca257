namespace Angelfish.Cli;

/// <summary>The parser's side of a <see cref="Flag{T}"/>.</summary>
internal sealed class ValueOption(string name, Action<string> read) : Option<string>(name)
{
    /// <summary>Its values, if they are few. The reader names them when it refuses an empty text.</summary>
    public IReadOnlyList<string> Choices
    {
        get
        {
            try
            {
                read("");
                return [];
            }
            catch (FormatException refusal)
            {
                return Values.ChoicesIn(refusal);
            }
        }
    }
}
