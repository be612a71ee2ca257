using System.Text.Json;

namespace Angelfish.Node;

/// <summary>
/// One JSON object of a versioned file. Errors name the file and the key, and a key that is repeated, or that nobody
/// asks for, is an error too.
/// </summary>
internal sealed class ConfigObject
{
    /// <summary>The version of the committee, node and key files.</summary>
    public const int Version = 1;

    private readonly Dictionary<string, JsonElement> _unread = new(StringComparer.OrdinalIgnoreCase);
    private readonly List<string> _known = [];
    private readonly string _place;

    private ConfigObject(JsonElement element, string place)
    {
        _place = place;
        if (element.ValueKind != JsonValueKind.Object)
            throw Error("expected a JSON object");
        foreach (JsonProperty property in element.EnumerateObject())
        {
            if (!_unread.TryAdd(property.Name.Trim(), property.Value))
                throw Error($"\"{property.Name}\" is given twice");
        }
    }

    /// <param name="cure">What to do when the file is missing.</param>
    public static ConfigObject Read(string path, string what, string cure)
    {
        if (!File.Exists(path))
            throw new InvalidDataException($"the {what} {path} is missing; {cure}");
        ConfigObject root;
        try
        {
            var options = new JsonDocumentOptions { AllowTrailingCommas = true, CommentHandling = JsonCommentHandling.Skip };
            root = new ConfigObject(JsonElement.Parse(File.ReadAllText(path), options), path);
        }
        catch (JsonException error)
        {
            throw new InvalidDataException($"the {what} {path} is not valid JSON at line {error.LineNumber + 1}", error);
        }
        int version = root.Required("version", text => Values.Count(text, 1));
        return version == Version
            ? root
            : throw root.Error($"it has version {version}, and this release reads {Version}; run a newer one");
    }

    /// <summary>Writes a new file, durably. A secret one can be read by its owner alone.</summary>
    public static void Write(string path, bool isSecret, Action<Utf8JsonWriter> writeProperties)
    {
        using FileStream file = Streams.CreateFile(path, FileMode.CreateNew, isSecret);
        using (var json = new Utf8JsonWriter(file, new JsonWriterOptions { Indented = true }))
        {
            json.WriteStartObject();
            json.WriteNumber("version", Version);
            writeProperties(json);
            json.WriteEndObject();
        }
        file.WriteByte((byte)'\n');
        file.Flush(flushToDisk: true);
    }

    public T Required<T>(string key, Func<string, T> read) => Convert(key, Take(key) ?? throw Missing(key), read);

    public T Optional<T>(string key, Func<string, T> read, T fallback) =>
        Take(key) is JsonElement value ? Convert(key, value, read) : fallback;

    public ConfigObject[] Objects(string key, string itemName) =>
        (Take(key) ?? throw Missing(key)) is { ValueKind: JsonValueKind.Array } array
            ? [.. array.EnumerateArray().Select((item, index) => new ConfigObject(item, $"{_place}, {itemName} {index}"))]
            : throw Error($"\"{key}\": expected an array");

    public void RefuseOtherKeys()
    {
        if (_unread.Count > 0)
            throw Error($"\"{_unread.Keys.First()}\" is not known; the keys here are {string.Join(", ", _known)}");
    }

    public InvalidDataException Error(string problem) => new($"{_place}: {problem}");

    private static string TextOf(JsonElement value) => value.ValueKind switch
    {
        JsonValueKind.Array => string.Join(',', value.EnumerateArray().Select(TextOf)),
        JsonValueKind.String => value.ToString(),
        _ => value.GetRawText(),
    };

    private InvalidDataException Missing(string key) => Error($"\"{key}\" is missing");

    private JsonElement? Take(string key)
    {
        _known.Add(key);
        return _unread.Remove(key, out JsonElement value) && value.ValueKind != JsonValueKind.Null ? value : null;
    }

    private T Convert<T>(string key, JsonElement value, Func<string, T> read)
    {
        try
        {
            return read(TextOf(value));
        }
        catch (FormatException error)
        {
            throw Error($"\"{key}\": {error.Message}");
        }
    }
}
