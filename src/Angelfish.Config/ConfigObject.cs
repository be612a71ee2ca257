using System.Text.Json;

namespace Angelfish.Config;

/// <summary>
/// One JSON object of a versioned file. Errors name the file, the line and the key, and a key that is repeated, or that
/// nobody asks for, is an error too.
/// </summary>
internal sealed class ConfigObject
{
    private readonly Dictionary<string, JsonValue> _unread = new(StringComparer.OrdinalIgnoreCase);
    private readonly List<string> _known = [];
    private readonly string _path;
    private readonly int _line;

    private ConfigObject(JsonValue value, string path)
    {
        (_path, _line) = (path, value.Line);
        if (value.Kind != JsonTokenType.StartObject)
            throw Error("expected a JSON object");
        foreach ((string key, JsonValue item) in value.Items)
        {
            if (!_unread.TryAdd(key.Trim(), item))
                throw Error($"\"{key}\" is given twice, first in line {_unread[key.Trim()].Line}", item.Line);
        }
    }

    /// <summary>Of the file, if this is its outermost object.</summary>
    public int Version { get; private set; }

    /// <param name="path">What errors call the text.</param>
    public static ConfigObject Parse(string text, string path, string what, int latestVersion = 1)
    {
        ConfigObject root;
        try
        {
            root = new ConfigObject(JsonValue.Parse(text), path);
        }
        catch (JsonException error)
        {
            throw new InvalidDataException($"the {what} {path} is not valid JSON at line {error.LineNumber + 1}", error);
        }

        root.Version = root.Required("version", version => Values.Count(version, 1));
        return root.Version <= latestVersion
            ? root
            : throw root.Error($"it has version {root.Version}, and this release reads up to {latestVersion}; run a newer one");
    }

    public T Required<T>(string key, Func<string, T> read) => Convert(key, Take(key) ?? throw Missing(key), read);

    public T Optional<T>(string key, Func<string, T> read, T fallback) =>
        Take(key) is JsonValue value ? Convert(key, value, read) : fallback;

    /// <summary>Reads the items one by one, since their joined text may be very long.</summary>
    public T[] RequiredList<T>(string key, Func<string, T> read)
    {
        JsonValue list = Take(key) ?? throw Missing(key);
        IEnumerable<JsonValue> items = list.Kind == JsonTokenType.StartArray ? list.Items.Select(item => item.Value) : [list];
        return [.. items.SelectMany(item => Convert(key, item, text => Values.List(text, read)))];
    }

    /// <summary>An object that has a version of its own.</summary>
    public ConfigObject Inner(string key, int latestVersion)
    {
        var inner = new ConfigObject(Take(key) ?? throw Missing(key), _path);
        inner.Version = inner.Required("version", text => Values.Count(text, 1, latestVersion));
        return inner;
    }

    public ConfigObject[] Objects(string key)
    {
        JsonValue array = Take(key) ?? throw Missing(key);
        return array.Kind == JsonTokenType.StartArray
            ? [.. array.Items.Select(item => new ConfigObject(item.Value, _path))]
            : throw Error($"\"{key}\": expected an array", array.Line);
    }

    public void RefuseOtherKeys()
    {
        if (_unread.Keys.FirstOrDefault() is string key)
            throw Unknown(key, _known.MinBy(known => Spelling.Distance(key, known)));
    }

    public InvalidDataException Error(string problem, int? line = null) => new($"{_path}, line {line ?? _line}: {problem}");

    private static string TextOf(JsonValue value) => value.Kind switch
    {
        JsonTokenType.StartArray => string.Join(',', value.Items.Select(item => TextOf(item.Value))),
        JsonTokenType.StartObject => throw new FormatException("expected a plain value, not an object"),
        _ => value.Text,
    };

    private InvalidDataException Unknown(string key, string? nearest) =>
        Error($"\"{key}\" is not known; did you mean \"{nearest}\"?", _unread[key].Line);

    /// <summary>A key that is missing has often been misspelt.</summary>
    private InvalidDataException Missing(string key) =>
        _unread.Keys.FirstOrDefault(other => Spelling.Distance(other, key) <= 2) is string misspelt
            ? Unknown(misspelt, key)
            : Error($"\"{key}\" is missing");

    private JsonValue? Take(string key)
    {
        _known.Add(key);
        return _unread.Remove(key, out JsonValue? value) && value.Kind != JsonTokenType.Null ? value : null;
    }

    private T Convert<T>(string key, JsonValue value, Func<string, T> read)
    {
        try
        {
            return read(TextOf(value));
        }
        catch (FormatException error)
        {
            throw Error($"\"{key}\": {error.Message}", value.Line);
        }
    }
}
