using System.Buffers.Binary;
using Microsoft.Win32.SafeHandles;

namespace Angelfish.Storage;

internal readonly record struct IndexEntry(RecordKind Column, long CommitIndex, LogPosition Position)
{
    public static IndexEntry? For(RecordKind kind, ReadOnlySpan<byte> body, LogPosition position) =>
        Records.IndexedAs(kind) is not RecordKind column ? null
        : new WireReader(body).Int64() is > 0 and long index ? new(column, index, position)
        : throw new InvalidDataException($"a {kind} record names no commit");
}

/// <summary>
/// Files with three positions for each commit: those of its commit, output and checkpoint records, or zero. They are flushed
/// with each segment that ends; what came after is written again at start-up. Each object serves one thread at a time.
/// </summary>
internal sealed class CommitIndex(LogFiles files) : IDisposable
{
    public const int CommitsPerFile = 8192;
    private const int CommitBytes = 3 * sizeof(long);

    private readonly HashSet<long> _unsynced = [];
    private readonly Dictionary<long, SafeFileHandle> _open = [];

    /// <summary>Files are numbered from 1.</summary>
    public static long FileOf(long commitIndex) => ((commitIndex - 1) / CommitsPerFile) + 1;

    public void Add(in IndexEntry entry)
    {
        Span<byte> bytes = stackalloc byte[sizeof(long)];
        BinaryPrimitives.WriteInt64LittleEndian(bytes, entry.Position.Value);
        long number = FileOf(entry.CommitIndex);
        SafeFileHandle file = _open.GetValueOrDefault(number) ?? Open(number, FileMode.OpenOrCreate, FileAccess.ReadWrite);
        RandomAccess.Write(file, bytes, OffsetOf(entry.Column, entry.CommitIndex));
        _unsynced.Add(number);
    }

    public LogPosition Find(RecordKind column, long commitIndex)
    {
        try
        {
            long number = FileOf(commitIndex);
            SafeFileHandle file = _open.GetValueOrDefault(number) ?? Open(number, FileMode.Open, FileAccess.Read);
            Span<byte> bytes = stackalloc byte[sizeof(long)];
            bool isThere = RandomAccess.Read(file, bytes, OffsetOf(column, commitIndex)) == bytes.Length;
            return new LogPosition(isThere ? BinaryPrimitives.ReadInt64LittleEndian(bytes) : 0);
        }
        catch (FileNotFoundException)
        {
            return default;
        }
    }

    public void Sync()
    {
        foreach (long number in _unsynced)
        {
            // A file whose commits were all pruned meanwhile is gone.
            if (Os.SyncPath(files.Index(number)) is var result and not Os.NotFound)
                Os.Check(result, $"flush {files.Index(number)}");
        }

        _unsynced.Clear();
    }

    /// <summary>Closes the files. They are opened again if it is used again.</summary>
    public void Dispose()
    {
        foreach (SafeFileHandle file in _open.Values)
            file.Dispose();
        _open.Clear();
    }

    private static long OffsetOf(RecordKind column, long commitIndex) =>
        (CommitBytes * ((commitIndex - 1) % CommitsPerFile)) + (column == RecordKind.Commit
            ? 0
            : column == RecordKind.Output ? 8 : 16);

    /// <summary>Two stay open, since the output can be far behind the commits.</summary>
    private SafeFileHandle Open(long number, FileMode mode, FileAccess access)
    {
        if (_open.Count == 2)
            Dispose();
        return _open[number] = File.OpenHandle(files.Index(number), mode, access, FileShare.ReadWrite | FileShare.Delete);
    }
}
