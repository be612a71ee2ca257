namespace Angelfish.Simulation;

internal sealed class InvariantException(string message) : Exception(message);

internal sealed record VirtualCommit(OutputRecord Record, IReadOnlyList<OutputPayload> Payloads, IReadOnlyList<long> Transactions);

/// <summary>Watches all that honest validators output and say, across their restarts, and throws at the first breach.</summary>
internal sealed class Invariants(Committee committee)
{
    private readonly List<VirtualCommit> _log = [];
    private readonly HashSet<long> _ordered = [];
    private readonly Dictionary<(ValidatorId, Tag, Slot), Statement> _said = [];
    private readonly Dictionary<Slot, byte[]> _headers = [];
    private readonly Round[] _highestVote = new Round[committee.Size];

    /// <summary>The longest log that any validator has output.</summary>
    public IReadOnlyList<VirtualCommit> Log => _log;

    public void OnOutput(ValidatorId validator, VirtualCommit commit)
    {
        long index = commit.Record.Index;
        if (index <= _log.Count)
        {
            VirtualCommit first = _log[(int)index - 1];
            Require(
                first.Record == commit.Record && first.Transactions.SequenceEqual(commit.Transactions),
                validator, $"output another commit {index}");
            return;
        }
        Require(index == _log.Count + 1, validator, $"skipped to commit {index}");
        _log.Add(commit);
        foreach (long transaction in commit.Transactions)
            Require(_ordered.Add(transaction), validator, $"ordered transaction {transaction} twice");
    }

    public void OnSent(ValidatorId sender, byte[] message)
    {
        if (message[0] == (byte)MessageKind.Header && new Header(message).Slot is var slot && slot.Author == sender)
        {
            if (!_headers.TryAdd(slot, message))
                Require(_headers[slot].AsSpan().SequenceEqual(message), sender, $"sent two headers in round {slot.Round}");
        }
        else if (message[0] == (byte)MessageKind.Share && Share.TryRead(message, committee, out Share share))
        {
            OnSaid(sender, share.Statement);
        }
    }

    /// <summary>The order of promises shows in the log; on the wire, a slow signature can change it.</summary>
    public void OnPromised(ValidatorId validator, in Statement statement, Round floor)
    {
        Require(statement.Round > floor, validator, $"made a promise in round {statement.Round}, at or below its floor");
        if (statement.Kind == Tag.Vote)
            _highestVote[validator.Value] = statement.Round;
        if (statement.Kind == Tag.Timeout)
            Require(statement.Round >= _highestVote[validator.Value], validator, $"timed out on round {statement.Round} after leaving it");
    }

    public void OnRestarted(ValidatorId validator, Round highestDurableVote) => _highestVote[validator.Value] = highestDurableVote;

    private static void Require(bool condition, ValidatorId validator, string breach)
    {
        if (!condition)
            throw new InvariantException($"validator {validator} {breach}");
    }

    private void OnSaid(ValidatorId signer, in Statement statement)
    {
        Slot place = statement.Kind == Tag.Echo ? statement.Slot : new Slot(statement.Round, default);
        if (!_said.TryAdd((signer, statement.Kind, place), statement))
        {
            if (_said[(signer, statement.Kind, place)] != statement)
                throw new InvariantException($"validator {signer} signed two different {statement.Kind}s for round {place.Round}");
            return;
        }
        Round timedOut = statement.Kind == Tag.Vote ? statement.Round - 1 : statement.Round;
        if (_said.ContainsKey((signer, Tag.Timeout, new Slot(timedOut, default)))
            && _said.TryGetValue((signer, Tag.Vote, new Slot(timedOut + 1, default)), out Statement vote))
        {
            Require(vote.Support == 0, signer, $"supported round {timedOut} and timed out on it");
        }
    }
}
