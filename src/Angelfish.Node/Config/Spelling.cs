namespace Angelfish.Node;

internal static class Spelling
{
    /// <summary>How many letters must be put in, taken out or changed to turn one name into the other.</summary>
    public static int Distance(string given, string known)
    {
        int[] row = [.. Enumerable.Range(0, known.Length + 1)];
        foreach (char letter in given.ToLowerInvariant().Take(100))
        {
            int diagonal = row[0]++;
            for (int i = 1; i < row.Length; i++)
            {
                (diagonal, row[i]) =
                    (row[i], Math.Min(Math.Min(row[i], row[i - 1]) + 1, diagonal + (known[i - 1] == letter ? 0 : 1)));
            }
        }

        return row[^1];
    }
}
