using Microsoft.AspNetCore.Http;

namespace Angelfish.Node;

/// <summary>The parameters of GET /v1/commits.</summary>
/// <param name="Ignored">The names that mean nothing here and look like no slip, such as a cache-buster's.</param>
internal sealed record CommitsQuery(long? From, long Limit, bool Follows, string[] Ignored)
{
    private const long Most = long.MaxValue / 2;

    /// <summary>Each with what other APIs call it.</summary>
    private static readonly (string Name, string[] Others)[] Known =
    [
        ("from", ["start", "since", "after", "offset", "first"]),
        ("limit", ["count", "max"]),
        ("follow", ["watch", "stream"]),
    ];

    /// <exception cref="FormatException">A value is bad, or a name seems to stand for one that is not given.</exception>
    public static CommitsQuery Read(IQueryCollection query)
    {
        string[] unknown =
            [.. query.Keys.Where(key => !Known.Any(known => known.Name.Equals(key, StringComparison.OrdinalIgnoreCase)))];
        foreach ((string name, string[] others) in Known.Where(known => !query.ContainsKey(known.Name)))
        {
            string? slip = Array.Find(unknown, key => others.Contains(key) || Spelling.Distance(key, name) <= name.Length / 3);
            if (slip is not null)
                throw new FormatException($"the parameter {slip} is not known; did you mean {name}?");
        }

        return new CommitsQuery(
            Parameter<long?>(query, "from", text => Values.Whole(text, 1, Most), null),
            Parameter(query, "limit", text => Values.Whole(text, 0, Most), Most),
            Parameter(query, "follow", Values.Flag, false),
            unknown);
    }

    private static T Parameter<T>(IQueryCollection query, string name, Func<string, T> read, T fallback)
    {
        try
        {
            return query.TryGetValue(name, out var text) ? read(text.ToString()) : fallback;
        }
        catch (FormatException error)
        {
            throw new FormatException($"{name}: {error.Message}", error);
        }
    }
}
