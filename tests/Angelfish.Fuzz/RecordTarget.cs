namespace Angelfish.Fuzz;

/// <summary>
/// A true log with a few records replaced, from the one that the first two bytes number. It is replayed from the snapshot
/// before them to a little after them, and they are put into words.
/// </summary>
internal sealed class RecordTarget : Target
{
    private const int MostReplaced = 3;
    private const int RecordsAfter = 30;

    private readonly VirtualCluster _cluster = World.StartAndChange();

    public IReadOnlyList<(RecordKind Kind, byte[] Bytes)> Log => _cluster.Validators[1].Log.Records;

    public static byte[] Replacing(int index, RecordKind kind, ReadOnlySpan<byte> body) =>
        [(byte)(index >> 8), (byte)index, (byte)kind, .. Input.Piece(body)];

    public override IEnumerable<byte[]> Seeds()
    {
        var shapes = Log.Index().GroupBy(each => (each.Item.Kind, each.Item.Kind switch
        {
            RecordKind.Promise => each.Item.Bytes[0],
            RecordKind.Message when each.Item.Bytes[0] == (byte)MessageKind.Certificate => each.Item.Bytes[1],
            RecordKind.Message when !new Header(each.Item.Bytes).NextCommittee.IsEmpty => Header.ChangeMark,
            RecordKind.Checkpoint => each.Item.Bytes[sizeof(long) + 1],
            RecordKind.Snapshot =>
                new WireReader(each.Item.Bytes) is var mark ? SnapshotMark.Read(ref mark).Epoch?.Number + 1 : 0,
            _ => 0,
        }));
        foreach ((int index, (RecordKind kind, byte[] body)) in shapes.SelectMany(shape => new[] { shape.First(), shape.Last() }))
            yield return Replacing(index, kind, body);

        // These are written only after faults that this run does not have.
        byte[] commit = Log.Last(record => record.Kind == RecordKind.Commit).Bytes;
        yield return Replacing(20, RecordKind.Resume, commit);
        yield return Replacing(20, RecordKind.Skipped, commit);
        yield return Replacing(20, RecordKind.Abstain, new WireWriter(0).Round(Round.Never).Round(default).Written);
        yield return Replacing(20, RecordKind.Committed, Log.First(record => record.Kind == RecordKind.Unanimous).Bytes);
    }

    protected override bool Run(Input input)
    {
        int first = ((input.Byte() << 8) | input.Byte()) % Log.Count;
        List<(RecordKind Kind, byte[] Bytes)> log = [.. Log.Take(first)];
        while (log.Count < first + MostReplaced && !input.IsEmpty)
            log.Add(((RecordKind)input.Byte(), input.Piece()));
        foreach ((RecordKind kind, byte[] body) in log[first..])
            Accepts(() => new RecordText(_cluster.Committee).Of(kind, body));
        int start = Math.Max(0, log.FindLastIndex(record => record.Kind == RecordKind.Snapshot));
        log.AddRange(Log.Skip(log.Count).Take(RecordsAfter));

        var participant = new Participant(
            _cluster.Committee, new ReplicaSettings { Preallocate = false }, new IdleHost(new ValidatorId(1)));
        return Accepts(() =>
        {
            for (int index = start; index < log.Count; index++)
                participant.Replay(log[index].Kind, log[index].Bytes, new LogPosition(index + 1));
            participant.Start();
        });
    }
}
