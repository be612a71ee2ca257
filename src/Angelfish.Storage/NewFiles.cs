namespace Angelfish.Storage;

/// <summary>Makes files and directories durably, and all or none: a failure leaves nothing in the way of another try.</summary>
internal sealed class NewFiles
{
    private const UnixFileMode DirectoryMode = (UnixFileMode)0b111_111_101;

    private readonly Stack<(string Path, bool IsDirectory)> _made = [];

    private NewFiles()
    {
    }

    public static void Make(Action<NewFiles> make)
    {
        var files = new NewFiles();
        try
        {
            make(files);
        }
        catch (Exception error)
        {
            if (files.TakeBack() is string left)
                throw new IOException($"{error.Message}. Delete the unfinished {left} before you try again", error);
            throw;
        }
    }

    /// <summary>Makes those above it too. It may be there already.</summary>
    public void AddDirectory(string path)
    {
        path = Path.GetFullPath(path);
        if (Disk.Exists(path))
            return;
        AddDirectory(Disk.ParentOf(path));
        int result = Os.MakeDirectory(path, DirectoryMode);

        // Another process may be making its own files beside ours.
        if (result >= 0 || !Directory.Exists(path))
        {
            DiskException.Check(result, "create", path);
            _made.Push((path, IsDirectory: true));
            DiskException.Check(Os.AllowDirectoryOwner(path), "create", path);
        }

        Disk.SyncDirectory(Disk.ParentOf(path));
    }

    /// <summary>It never overwrites. A private one can be read by its owner alone.</summary>
    public void AddFile(string path, ReadOnlySpan<byte> bytes, bool isPrivate)
    {
        using (var file = DiskFile.Create(path, isPrivate))
        {
            _made.Push((path, IsDirectory: false));
            file.Write(bytes, 0);
            file.Sync();
        }

        Disk.SyncDirectory(Disk.ParentOf(path));
    }

    /// <summary>Returns what could not be deleted, if anything.</summary>
    private string? TakeBack()
    {
        List<string> left = [];
        foreach ((string path, bool isDirectory) in _made)
        {
            if ((isDirectory ? Os.DeleteDirectory(path) : Os.Delete(path)) is < 0 and not Os.NotFound)
                left.Add(path);
        }

        return left.Count == 0 ? null : string.Join(", ", left);
    }
}
