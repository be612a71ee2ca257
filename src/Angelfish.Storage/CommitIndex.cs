using System.Buffers.Binary;
using System.Runtime.InteropServices;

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
/// with each segment that ends; what came after is written again at start-up. Each object serves one thread at a time, and
/// either reads or writes.
/// </summary>
internal sealed class CommitIndex(LogFiles files) : IDisposable
{
    public const int CommitsPerFile = 8192;
    private const int CommitBytes = 3 * sizeof(long);

    private readonly HashSet<long> _unsynced = [];
    private readonly Dictionary<long, DiskFile> _open = [];

    /// <summary>Files are numbered from 1.</summary>
    public static long FileOf(long commitIndex) => ((commitIndex - 1) / CommitsPerFile) + 1;

    /// <summary>How long a commit's file is at least, once it has the commit's entry.</summary>
    public static long LengthWith(long commitIndex) => OffsetOf(RecordKind.Commit, commitIndex) + sizeof(long);

    public void Add(in IndexEntry entry)
    {
        Span<byte> bytes = stackalloc byte[sizeof(long)];
        BinaryPrimitives.WriteInt64LittleEndian(bytes, entry.Position.Value);
        OpenToWrite(FileOf(entry.CommitIndex)).Write(bytes, OffsetOf(entry.Column, entry.CommitIndex));
    }

    /// <summary>Makes a commit's file long enough for its entry, which may stay empty.</summary>
    public void Reach(long commitIndex)
    {
        DiskFile file = OpenToWrite(FileOf(commitIndex));
        if (file.Length < LengthWith(commitIndex))
            file.SetLength(LengthWith(commitIndex));
    }

    /// <summary>Empties the entries of one file that name this position or a later one.</summary>
    public void Forget(long number, LogPosition from)
    {
        DiskFile file = OpenToWrite(number);
        var bytes = new byte[CommitsPerFile * CommitBytes];
        Span<byte> entries = bytes.AsSpan(0, file.Read(bytes, 0));
        foreach (ref long position in MemoryMarshal.Cast<byte, long>(entries))
            position = position < from.Value ? position : 0;
        file.Write(entries, 0);
    }

    public LogPosition Find(RecordKind column, long commitIndex)
    {
        long number = FileOf(commitIndex);
        if (!_open.TryGetValue(number, out DiskFile? file))
        {
            CloseIfFull();
            if ((file = DiskFile.OpenIfThere(files.Index(number), FileUse.Read)) is null)
                return default;
            _open[number] = file;
        }

        Span<byte> bytes = stackalloc byte[sizeof(long)];
        bool isThere = file.Read(bytes, OffsetOf(column, commitIndex)) == bytes.Length;
        return new LogPosition(isThere ? BinaryPrimitives.ReadInt64LittleEndian(bytes) : 0);
    }

    public void Sync()
    {
        foreach (long number in _unsynced)
        {
            // A file whose commits were all pruned meanwhile is gone.
            using DiskFile? again = _open.ContainsKey(number) ? null : DiskFile.OpenIfThere(files.Index(number), FileUse.Read);
            (again ?? _open.GetValueOrDefault(number))?.Sync();
        }

        _unsynced.Clear();
    }

    /// <summary>Closes the files. They are opened again if it is used again.</summary>
    public void Dispose()
    {
        foreach (DiskFile file in _open.Values)
            file.Dispose();
        _open.Clear();
    }

    private static long OffsetOf(RecordKind column, long commitIndex) =>
        (CommitBytes * ((commitIndex - 1) % CommitsPerFile)) + (column == RecordKind.Commit
            ? 0
            : column == RecordKind.Output ? 8 : 16);

    private DiskFile OpenToWrite(long number)
    {
        if (!_open.TryGetValue(number, out DiskFile? file))
        {
            CloseIfFull();
            _open[number] = file = LogFiles.OpenOrCreate(files.Index(number));
        }

        _unsynced.Add(number);
        return file;
    }

    /// <summary>Two stay open, since the output can be far behind the commits.</summary>
    private void CloseIfFull()
    {
        if (_open.Count < 2)
            return;
        foreach (long number in _open.Keys.Where(_unsynced.Contains))
            _open[number].Close();
        Dispose();
    }
}
