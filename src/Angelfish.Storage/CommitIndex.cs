using System.Buffers.Binary;
using Microsoft.Win32.SafeHandles;

namespace Angelfish.Storage;

internal readonly record struct IndexEntry(RecordKind Kind, long CommitIndex, LogPosition Position)
{
    /// <summary>Output and checkpoint records are indexed. Both start with their commit's index.</summary>
    public static IndexEntry? For(RecordKind kind, ReadOnlySpan<byte> body, LogPosition position) =>
        kind is RecordKind.Output or RecordKind.Checkpoint
            ? new(kind, BinaryPrimitives.ReadInt64LittleEndian(body), position)
            : null;
}

/// <summary>
/// A file with two positions for each commit: its output record's, and its checkpoint certificate's or zero. It is made
/// from the log at each start, so it is never flushed.
/// </summary>
internal sealed class CommitIndex(LogFiles files) : IDisposable
{
    private SafeFileHandle? _file;

    private SafeFileHandle Handle =>
        _file ??= File.OpenHandle(files.CommitIndex, FileMode.OpenOrCreate, FileAccess.ReadWrite, FileShare.ReadWrite);

    public void Clear() => RandomAccess.SetLength(Handle, 0);

    public void Add(in IndexEntry entry)
    {
        Span<byte> bytes = stackalloc byte[sizeof(long)];
        BinaryPrimitives.WriteInt64LittleEndian(bytes, entry.Position.Value);
        RandomAccess.Write(Handle, bytes, OffsetOf(entry.Kind, entry.CommitIndex));
    }

    public LogPosition Find(RecordKind kind, long commitIndex)
    {
        Span<byte> bytes = stackalloc byte[sizeof(long)];
        bool isThere = RandomAccess.Read(Handle, bytes, OffsetOf(kind, commitIndex)) == bytes.Length;
        return new LogPosition(isThere ? BinaryPrimitives.ReadInt64LittleEndian(bytes) : 0);
    }

    public void Dispose() => _file?.Dispose();

    private static long OffsetOf(RecordKind kind, long commitIndex) =>
        (16 * (commitIndex - 1)) + (kind == RecordKind.Output ? 0 : 8);
}
