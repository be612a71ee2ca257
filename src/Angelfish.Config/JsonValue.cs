using System.Text;
using System.Text.Json;

namespace Angelfish.Config;

/// <summary>A JSON value that knows its line, which the framework's documents do not.</summary>
/// <param name="Text">A string without its quotes, or a number or literal as written.</param>
/// <param name="Items">An array's items, or an object's values with their keys.</param>
internal sealed record JsonValue(JsonTokenType Kind, int Line, string Text, IReadOnlyList<(string Key, JsonValue Value)> Items)
{
    /// <summary>Takes trailing commas, comments, and lines that start with #.</summary>
    /// <exception cref="JsonException">It is not JSON.</exception>
    public static JsonValue Parse(string text)
    {
        byte[] bytes = Encoding.UTF8.GetBytes(text.Contains('#', StringComparison.Ordinal)
            ? string.Join('\n', text.Split('\n').Select(line => line.TrimStart().StartsWith('#') ? "" : line))
            : text);
        int[] lineEnds = [.. Enumerable.Range(0, bytes.Length).Where(at => bytes[at] == '\n')];
        var reader = new Utf8JsonReader(bytes, new() { AllowTrailingCommas = true, CommentHandling = JsonCommentHandling.Skip });
        try
        {
            reader.Read();
            JsonValue value = Read(ref reader, lineEnds, LineOf(reader, lineEnds));

            // This throws if anything but a comment follows.
            reader.Read();
            return value;
        }
        catch (InvalidOperationException error)
        {
            throw new JsonException("A string has a bad escape.", null, LineOf(reader, lineEnds) - 1, null, error);
        }
    }

    private static int LineOf(in Utf8JsonReader reader, int[] lineEnds) =>
        Math.Abs(Array.BinarySearch(lineEnds, (int)reader.TokenStartIndex));

    private static JsonValue Read(ref Utf8JsonReader reader, int[] lineEnds, int line)
    {
        JsonTokenType kind = reader.TokenType;
        if (kind is not (JsonTokenType.StartObject or JsonTokenType.StartArray))
        {
            return new(kind, line, kind == JsonTokenType.String
                ? reader.GetString() ?? ""
                : Encoding.UTF8.GetString(reader.ValueSpan), []);
        }

        List<(string, JsonValue)> items = [];
        while (reader.Read() && reader.TokenType is not (JsonTokenType.EndObject or JsonTokenType.EndArray))
        {
            (string key, int itemLine) = ("", LineOf(reader, lineEnds));
            if (kind == JsonTokenType.StartObject)
            {
                key = reader.GetString() ?? "";
                reader.Read();
            }

            items.Add((key, Read(ref reader, lineEnds, itemLine)));
        }

        return new JsonValue(kind, line, "", items);
    }
}
