namespace Angelfish.Storage;

/// <summary>
/// An open file whose every call is checked. .NET's own cannot be used to store anything: its flushes to the disk return as
/// if all were well when fsync fails.
/// </summary>
internal sealed class DiskFile : IDisposable
{
    private const int NoLocks = -37, NotImplemented = -38, NotSupported = -95;
    private const UnixFileMode Private = UnixFileMode.UserRead | UnixFileMode.UserWrite;
    private const UnixFileMode Public = Private | UnixFileMode.GroupRead | UnixFileMode.GroupWrite | UnixFileMode.OtherRead;

    private readonly string _path;
    private int _descriptor;

    private DiskFile(string path, int descriptor, string action) =>
        (_path, _descriptor) = (path, (int)DiskException.Check(descriptor, action, path));

    public long Length => Check(Os.Length(_descriptor), "read");

    public static DiskFile Open(string path, FileUse use) => new(path, Os.Open(path, use), "open");

    public static DiskFile? OpenIfThere(string path, FileUse use) =>
        Os.Open(path, use) is var result and not Os.NotFound ? new(path, result, "open") : null;

    /// <summary>Fails if there is one. A private one can be read by its owner alone.</summary>
    /// <param name="isForDirectoryOwner">Whether root hands it to whoever owns the directory.</param>
    public static DiskFile Create(string path, bool isPrivate, bool isForDirectoryOwner = false)
    {
        var file = new DiskFile(path, Os.Create(path, isPrivate ? Private : Public), "create");
        int result = Os.AllowOwner(file._descriptor);
        if (result >= 0 && isForDirectoryOwner)
            result = Os.GiveToDirectoryOwner(file._descriptor, path);
        if (result >= 0)
            return file;
        file.Dispose();
        _ = Os.Delete(path);
        throw new DiskException("create", path, result);
    }

    /// <summary>Returns less than asked for only at the end of the file.</summary>
    public int Read(Span<byte> bytes, long offset)
    {
        int filled = 0;
        for (int count = 1; count > 0 && filled < bytes.Length; filled += count)
            count = (int)Check(Os.ReadAt(_descriptor, bytes[filled..], bytes.Length - filled, offset + filled), "read");
        return filled;
    }

    public void Write(ReadOnlySpan<byte> bytes, long offset)
    {
        for (int written = 0; written < bytes.Length;)
            written += (int)Check(Os.WriteAt(_descriptor, bytes[written..], bytes.Length - written, offset + written), "write");
    }

    /// <summary>Changes the list as it goes.</summary>
    public void Write(Span<NativeBytes> pieces, long offset)
    {
        while (!pieces.IsEmpty)
        {
            nint written = (nint)Check(Os.WriteAt(_descriptor, pieces, pieces.Length, offset), "write");
            for (offset += written; !pieces.IsEmpty && written >= pieces[0].Length; pieces = pieces[1..])
                written -= pieces[0].Length;
            if (written > 0)
                pieces[0] = new NativeBytes(pieces[0].Address + written, pieces[0].Length - written);
        }
    }

    public void SetLength(long length) => Check(Os.Truncate(_descriptor, length), "truncate");

    /// <summary>
    /// If this fails, the kernel may take the bytes for stored all the same, and a second call succeeds without storing them.
    /// They must be written again.
    /// </summary>
    public void Sync() => Check(Os.Sync(_descriptor), "flush");

    /// <summary>The same, without the file's times.</summary>
    public void SyncData() => Check(Os.SyncData(_descriptor), "flush");

    /// <summary>Holds a lock until it is closed, if the file system has locks. Returns false if another is in the way.</summary>
    public bool TryLock(bool isExclusive) => Os.Lock(_descriptor, isExclusive) switch
    {
        Os.WouldBlock => false,
        NoLocks or NotImplemented or NotSupported => true,
        var result => Check(result, "lock") == 0,
    };

    /// <summary>For a file with writes that are not flushed. A network file system reports their failure here.</summary>
    public void Close() => Check(Release(), "close");

    public void Dispose() => Release();

    private int Release()
    {
        (int descriptor, _descriptor) = (_descriptor, -1);
        return descriptor < 0 ? 0 : Os.Close(descriptor);
    }

    private long Check(long result, string action) => DiskException.Check(result, action, _path);
}
