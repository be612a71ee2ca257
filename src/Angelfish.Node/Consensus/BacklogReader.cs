namespace Angelfish.Node;

/// <summary>Reads back, on a thread of its own, the commits that wait for their payloads outside the replica's window.</summary>
internal sealed class BacklogReader : IDisposable
{
    /// <summary>The output cannot go on without these records.</summary>
    public const string Cure =
        "delete the .index files and start again, and if that does not help, move the whole log away and run with --recover";

    private readonly LogFiles _files;
    private readonly BufferPool _pool;
    private readonly Worker _worker;
    private readonly Mailbox<long> _requests;

    public BacklogReader(Wiring wiring, LogFiles files, Action<Exception> onFailure)
    {
        (_files, _pool) = (files, wiring.Pool);
        Records = new Mailbox<(long, PooledBuffer)>(256, wiring.Consensus.Wake);
        _worker = new Worker("backlog", ReadAll, onFailure);
        _requests = new Mailbox<long>(256, _worker.Wake);
    }

    /// <summary>Each with its commit's index. The buffer is empty if the log does not have the record.</summary>
    public Mailbox<(long Index, PooledBuffer Record)> Records { get; }

    public void Read(long index) => _requests.Post(index);

    public void Dispose() => _worker.Dispose();

    private void ReadAll()
    {
        using var reader = new LogReader(_files);
        try
        {
            while (_requests.TryTake(out long index))
                Records.Post((index, _pool.Copy(reader.ReadCommit(RecordKind.Commit, index))));
        }
        catch (InvalidDataException error) when (LogFiles.IsDamage(error))
        {
            throw new InvalidDataException($"{error.Message}. The output waits for that commit, so {Cure}", error);
        }
    }
}
