namespace Angelfish.Simulation;

/// <summary>
/// The promises of an honest validator, judged from its log and its messages alone. What it has sent is remembered
/// across its restarts; what it has logged is read again at each.
/// </summary>
internal sealed class PromiseCheck(VirtualCluster cluster) : Observer
{
    private readonly Dictionary<(ValidatorId, Tag, Slot), Statement> _said = [];
    private readonly Dictionary<Slot, byte[]> _proposed = [];
    private readonly Dictionary<Slot, ValidatorSet> _echoers = [];
    private readonly Logged[] _logs = [.. cluster.Validators.Select(_ => new Logged())];
    private readonly HashSet<long> _checkpoints = [];
    private Statement? _end;

    public override void OnStarting(VirtualValidator validator) => _logs[validator.Id.Value] = new Logged();

    public override void OnLogged(VirtualValidator validator, RecordKind kind, byte[] record, LogPosition at)
    {
        Logged log = _logs[validator.Id.Value];
        var reader = new WireReader(record);
        ReadOnlySpan<byte> message = record.AsSpan(Records.MessageAt(kind));
        if (kind == RecordKind.Commit)
        {
            log.Committed = CommitRecord.Read(ref reader).Leader.Round;
            log.Floor = log.Committed - cluster.Committee.Rules.GarbageDepth;
        }
        else if (kind == RecordKind.Resume)
        {
            List<OutputVertex> ordered = [];
            log.Committed = Round.Later(log.Committed, OutputRecord.Read(record, ordered).Leader.Round);
            ordered.ForEach(vertex => log.Headers.TryAdd(vertex.Slot, default));
        }
        else if (kind == RecordKind.Payload)
        {
            log.Payloads.Add(PayloadInfo.Read(record));
        }
        else if (kind is RecordKind.Message or RecordKind.Proposal && message[0] == (byte)MessageKind.Header)
        {
            var header = new Header(message);
            Require(kind == RecordKind.Message
                || header.Slot.Round > log.Floor, validator, "proposed at or below its floor", header.Slot.Round);
            log.Headers[header.Slot] = (header.Payload, at);

            // A payload that is proposed again may have been logged in an earlier epoch.
            if (kind == RecordKind.Proposal && ProposalRecord.Read(ref reader).PayloadAt is { IsNone: false } payload)
                log.Payloads.Add(PayloadInfo.Read(validator.Log.Records[(int)payload.Value - 1].Bytes));
            if (header.Slot.Author == cluster.Schedule.Leader(header.Slot.Round, 0))
                log.Lists[header.Slot] = ListForger.LabelsOf(header.Message.ToArray());
        }
        else if (kind == RecordKind.Promise)
        {
            OnPromised(validator, log, Statement.Read(ref reader, cluster.Committee), at);
        }
    }

    public override void OnSent(VirtualValidator validator, byte[] message)
    {
        Logged log = _logs[validator.Id.Value];
        if (message[0] == (byte)MessageKind.Header && new Header(message).Slot is var slot && slot.Author == validator.Id
            && slot.Round > cluster.Committee.Start)
        {
            bool isFirst = _proposed.TryAdd(slot, message);
            bool isLogged = log.Headers.TryGetValue(slot, out var logged) && validator.Log.IsDurable(logged.At);
            Require(isLogged || !isFirst, validator, "sent an unlogged header", slot.Round);
            Require(_proposed[slot].AsSpan().SequenceEqual(message), validator, "sent two headers", slot.Round);
        }
        else if ((MessageKind)message[0] is MessageKind.Share or MessageKind.LightEcho
            && Share.TryRead(message, cluster.Committee, out Share share))
        {
            OnSaid(validator, log, share.Statement);
        }
    }

    private static void Require(bool condition, VirtualValidator validator, string breach, Round round)
    {
        if (!condition)
            throw new InvariantException(validator, $"{breach} in round {round}");
    }

    private void OnPromised(VirtualValidator validator, Logged log, in Statement statement, LogPosition at)
    {
        Round round = statement.Round;
        Require(round > log.Floor, validator, "made a promise at or below its floor", round);
        Require(log.Promises.TryAdd(statement, at), validator, "made a promise again, as if it had forgotten it,", round);
        if (statement.Kind == Tag.Timeout)
        {
            Require(round >= log.HighestVote, validator, "timed out after a later vote", round);
        }
        else if (statement.Kind == Tag.Echo)
        {
            bool holdsAll = log.Headers.TryGetValue(statement.Slot, out var header)
                && (header.Payload.IsEmpty || log.Payloads.Contains(header.Payload));
            Require(holdsAll, validator, "echoed a vertex that is not whole in its log", round);
            bool holdsList = round <= log.Committed || !log.Lists.TryGetValue(statement.Slot, out List<Label>? list)
                || list.TrueForAll(label => log.Payloads.Contains(label.Payload));
            Require(holdsList, validator, "echoed a list whose parcels are not all in its log", round);
            _echoers[statement.Slot] = _echoers.GetValueOrDefault(statement.Slot) | ValidatorSet.Of(validator.Id);
        }
        else
        {
            log.HighestVote = round;
            for (int index = 0; index < statement.Support; index++)
            {
                var leader = new Slot(round - 1, cluster.Schedule.Leader(round - 1, index));
                Require(log.Headers.ContainsKey(leader)
                    && MayBeCertified(leader), validator, "supported a leader that it cannot have delivered", round);
            }
        }
    }

    private bool MayBeCertified(Slot slot) => cluster.Committee.IsQuorum(
        _echoers.GetValueOrDefault(slot) | VirtualValidator.SetOf(
            cluster.Validators.Where(validator => validator.Adversary is not null)));

    private void OnSaid(VirtualValidator validator, Logged log, in Statement statement)
    {
        // Its operator may change its mind within a window, and only an order decides between two approved files.
        if (statement.Kind == Tag.Approve)
            return;
        Round round = statement.Round;
        if (statement.Kind == Tag.End)
        {
            Require((_end ??= statement) == statement, validator, "forked: it signed another end than the others", log.Committed);
            Require(!_checkpoints.Contains(statement.CommitIndex), validator, "ended at a checkpoint", log.Committed);
            return;
        }

        if (statement.Kind == Tag.Checkpoint)
        {
            _checkpoints.Add(statement.CommitIndex);
            Require(!(statement.CommitIndex >= _end?.CommitIndex), validator, "signed a checkpoint at or past the end",
                log.Committed);
        }

        Slot place = statement.Kind == Tag.Echo ? statement.Slot : new Slot(round, default);
        if (!_said.TryAdd((validator.Id, statement.Kind, place), statement))
        {
            Require(_said[(validator.Id, statement.Kind, place)] == statement, validator, "equivocated", round);
            return;
        }
        bool isDurable = statement.Kind == Tag.Checkpoint
            || (log.Promises.TryGetValue(statement, out LogPosition at) && validator.Log.IsDurable(at));
        Require(isDurable, validator, "said what its log could still lose", round);
        Round timedOut = statement.Kind == Tag.Vote ? round - 1 : round;
        if (_said.ContainsKey((validator.Id, Tag.Timeout, new Slot(timedOut, default)))
            && _said.TryGetValue((validator.Id, Tag.Vote, new Slot(timedOut + 1, default)), out Statement vote))
        {
            Require(vote.Support == 0, validator, "both supported the leader and timed out", timedOut);
        }
    }

    private sealed class Logged
    {
        public Dictionary<Statement, LogPosition> Promises { get; } = [];

        public Dictionary<Slot, (PayloadInfo Payload, LogPosition At)> Headers { get; } = [];

        public HashSet<PayloadInfo> Payloads { get; } = [];

        public Dictionary<Slot, List<Label>> Lists { get; } = [];

        public Round Committed { get; set; }

        public Round Floor { get; set; }

        public Round HighestVote { get; set; }
    }
}
