using System.Buffers.Binary;

namespace Angelfish.Protocol;

/// <summary>Commit records from one peer, from some commit to a checkpoint, and the chain hash that they lead to.</summary>
internal sealed class HistoryBatch(Context context)
{
    /// <summary>Three million vertices, which is more than a resume needs. A peer that sends more is lying.</summary>
    private const int MaxBytes = 128 << 20;

    private readonly WireWriter _stream = new(context.Reserve(History.MaxStreamBytes));
    private int _hashedBytes;
    private int _lastRecordAt;
    private long _lastIndex;
    private Digest _chainHash;

    /// <summary>Where the stream goes on.</summary>
    public Fetch NextFetch => Fetch.History(_lastIndex + 1, _stream.Length - _hashedBytes);

    /// <summary>The checkpoint that would certify all of it.</summary>
    public Statement End => Statement.Checkpoint(_lastIndex, _chainHash);

    public int Length => _hashedBytes;

    public HistoryBase Start { get; private set; }

    /// <summary>Whether it holds every commit that ordered a vertex above the floor of its last.</summary>
    public bool SpansGarbageDepth =>
        Start.CommitIndex == context.Committee.Base.Index
        || (Length > 0 && LeaderRoundAt(0) <= LeaderRoundAt(_lastRecordAt) - context.Committee.Rules.GarbageDepth);

    public bool EndsAt(in Statement checkpoint) => checkpoint == End && _stream.Length == _hashedBytes;

    public void Begin(in HistoryBase start)
    {
        (Start, _lastIndex, _chainHash, _hashedBytes) = (start, start.CommitIndex, start.ChainHash, 0);
        _stream.Clear();
    }

    public bool TryAdd(ReadOnlySpan<byte> piece)
    {
        if (_stream.Length + piece.Length > MaxBytes)
            return false;
        _stream.Bytes(piece);
        while (BinaryPrimitives.TryReadUInt32LittleEndian(_stream.Written[_hashedBytes..], out uint length)
            && length <= _stream.Length - _hashedBytes - sizeof(int))
        {
            _lastRecordAt = _hashedBytes;
            _chainHash = context.Domain.NextChainHash(_chainHash, RecordAt(ref _hashedBytes));
            _lastIndex++;
        }
        return true;
    }

    /// <summary>The record at an offset, which then moves on to the next.</summary>
    public ReadOnlySpan<byte> RecordAt(ref int offset)
    {
        ReadOnlySpan<byte> record =
            _stream.Written.Slice(offset + sizeof(int), BinaryPrimitives.ReadInt32LittleEndian(_stream.Written[offset..]));
        offset += sizeof(int) + record.Length;
        return record;
    }

    private Round LeaderRoundAt(int offset)
    {
        var record = new WireReader(RecordAt(ref offset));
        return CommitRecord.Read(ref record).Leader.Round;
    }
}

/// <summary>A batch whose chain hash a verified checkpoint or end bears out. Only these records are ever acted on.</summary>
internal readonly struct CertifiedHistory
{
    private readonly HistoryBatch _batch;

    private CertifiedHistory(HistoryBatch batch) => _batch = batch;

    public HistoryBase Start => _batch.Start;

    public long LastIndex => _batch.End.CommitIndex;

    public int Length => _batch.Length;

    /// <summary>The batch must stay as it is for as long as the result is used.</summary>
    public static bool TryFrom(HistoryBatch batch, scoped Verified<OfCheckpoint> checkpoint, out CertifiedHistory history)
    {
        bool isCertified = batch.EndsAt(checkpoint.Statement);
        history = isCertified ? new CertifiedHistory(batch) : default;
        return isCertified;
    }

    public static bool TryFrom(HistoryBatch batch, Handover end, out CertifiedHistory history)
    {
        bool isCertified = batch.EndsAt(end.Last.Checkpoint);
        history = isCertified ? new CertifiedHistory(batch) : default;
        return isCertified;
    }

    public ReadOnlySpan<byte> RecordAt(ref int offset) => _batch.RecordAt(ref offset);
}
