using System.Text.Json;

namespace Angelfish.Node;

/// <summary>What a node's directory holds.</summary>
internal static class NodeFiles
{
    public static LogFiles LogOf(string directory) => new(Path.Combine(directory, "log"));

    /// <summary>Writes keys, an empty log and settings, durably. It never overwrites.</summary>
    public static void Write(string directory, LogOwner owner, NodeKeys keys, Action<Utf8JsonWriter> writeSettings)
    {
        string[] names = [NodeKeys.SigningFile, NodeKeys.LinkFile, NodeSettings.FileName, MemberEntry.FileName, "log"];
        if (names.Select(name => Path.Combine(directory, name)).FirstOrDefault(Path.Exists) is string taken)
            throw new IOException($"{taken} already exists, and keys are never overwritten; choose another directory");
        LogDirectory.Create(LogOf(directory), owner);
        keys.Write(directory);
        ConfigObject.Write(Path.Combine(directory, NodeSettings.FileName), isSecret: false, writeSettings);
        Os.Check(Os.SyncPath(directory), $"sync {directory}");
    }
}
