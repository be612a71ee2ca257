namespace Angelfish.Storage;

/// <summary>Checked calls on paths. .NET's own take a file that they cannot look at for one that is not there.</summary>
internal static class Disk
{
    public static bool Exists(string path) => Length(path) is not null;

    /// <summary>Null if it is not there.</summary>
    public static long? Length(string path) =>
        Os.Length(path) is var result and not Os.NotFound ? DiskException.Check(result, "look at", path) : null;

    /// <summary>It need not be there.</summary>
    public static void Delete(string path)
    {
        if (Os.Delete(path) is var result and not Os.NotFound)
            DiskException.Check(result, "delete", path);
    }

    /// <summary>Makes the names in a directory durable.</summary>
    public static void SyncDirectory(string path)
    {
        using var directory = DiskFile.Open(path, FileUse.Read);
        directory.Sync();
    }

    public static string ParentOf(string path) =>
        Path.GetDirectoryName(Path.TrimEndingDirectorySeparator(Path.GetFullPath(path))) ?? path;
}
