using System.Text.Json;

namespace Angelfish.Node;

/// <summary>What a node's directory holds.</summary>
internal static class NodeFiles
{
    public static LogFiles LogOf(string directory) => new(Path.Combine(directory, "log"));

    /// <summary>Writes keys, an empty log and settings. It never overwrites.</summary>
    public static void Write(NewFiles made, string directory, LogOwner owner, NodeKeys keys, Action<Utf8JsonWriter> writeSettings)
    {
        LogFiles log = LogOf(directory);
        string[] names = [NodeKeys.SigningFile, NodeKeys.LinkFile, NodeSettings.FileName, MemberEntry.FileName];
        IEnumerable<string> paths = names.Select(name => Path.Combine(directory, name)).Where(Path.Exists);
        if (paths.Concat(log.Segments().Select(log.Segment)).FirstOrDefault() is string taken)
            throw new IOException($"{taken} already exists, and keys are never overwritten; choose another directory");
        LogDirectory.Create(log, owner, made);
        keys.Write(made, directory);
        ConfigObject.Write(made, Path.Combine(directory, NodeSettings.FileName), isSecret: false, writeSettings);
    }
}
