namespace Angelfish.Config;

internal static class Spelling
{
    /// <summary>How many letters must be put in, taken out, changed or swapped to turn one name into the other.</summary>
    public static int Distance(string given, string known)
    {
        given = given[..Math.Min(given.Length, 100)].ToLowerInvariant();
        int[] before = [], above = [.. Enumerable.Range(0, known.Length + 1)];
        for (int at = 0; at < given.Length; at++)
        {
            int[] row = [at + 1, .. new int[known.Length]];
            for (int i = 0; i < known.Length; i++)
            {
                row[i + 1] = Math.Min(Math.Min(above[i + 1], row[i]) + 1, above[i] + (known[i] == given[at] ? 0 : 1));
                if (at > 0 && i > 0 && known[i] == given[at - 1] && known[i - 1] == given[at])
                    row[i + 1] = Math.Min(row[i + 1], before[i - 1] + 1);
            }
            (before, above) = (above, row);
        }

        return above[^1];
    }
}
