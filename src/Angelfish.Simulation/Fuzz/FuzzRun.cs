namespace Angelfish.Simulation;

/// <summary>
/// One seed: phases of random faults under load, and then a bare quorum is healed and must finish all its work. Where
/// logs are pruned or lost, a bare quorum may lack what it needs, so all are healed. Some runs must then keep up a rate.
/// </summary>
internal sealed class FuzzRun
{
    private const int Phases = 6;

    /// <summary>Healing must be over within this many of the longest timeout. It usually takes a few.</summary>
    private const int TimeoutsToHeal = 200;

    /// <summary>What validators have measured during the faults must be forgotten within this many timed stretches.</summary>
    private const int TimedStretches = 8;

    /// <summary>It is over the longest timeout. After so long without a commit, validators only repeat themselves.</summary>
    private const int StalledBeats = 100;

    private readonly VirtualCluster _cluster;
    private readonly bool _isTimed;
    private readonly VirtualValidator[] _honest;
    private readonly TimeSpan _beat;

    /// <summary>The one that may lose its log. It counts as faulty while it recovers, so there must be room for it.</summary>
    private readonly VirtualValidator? _forgetful;

    private readonly Operators? _operators;

    /// <param name="changes">Whether the committee changes too. The same seed is then another run.</param>
    public FuzzRun(int seed, bool usesRealSignatures = false, bool changes = false)
    {
        _cluster = FuzzSetup.Create(seed, usesRealSignatures, changes, out string description);
        (Description, _isTimed) = (description, FuzzSetup.IsTimed(seed));
        _honest = [.. _cluster.Machines.Where(validator => validator.Adversary is null)];
        _beat = _cluster.Options.Settings(0).MaxTimeout / 80;
        VirtualValidator candidate = Random.Pick<VirtualValidator>(_honest);
        bool hasRoom =
            _cluster.Committee.IsQuorum(VirtualValidator.SetOf(_honest.Except([candidate])) & _cluster.Committee.Everyone);
        _forgetful = hasRoom && Random.Next(2) == 0 ? candidate : null;
        _operators =
            changes ? new Operators(_cluster, VirtualValidator.SetOf(_honest.Where(each => each != _forgetful)), _beat) : null;
    }

    public string Description { get; }

    public VirtualCluster Cluster => _cluster;

    private Random Random => _cluster.Random;

    private IEnumerable<VirtualValidator> Processes =>
        _cluster.Machines.Concat(_cluster.Machines.Select(each => each.Twin).OfType<VirtualValidator>());

    private Committee Latest => _operators?.Latest ?? _cluster.Committee;

    /// <summary>Throws at the first breach.</summary>
    public void Run()
    {
        foreach (VirtualValidator validator in Processes)
            validator.Start();
        for (int phase = 0; phase < Phases; phase++)
        {
            DisturbNetwork();
            DisturbMachines();
            for (int beats = Random.Next(2, _operators is null ? 14 : 50); beats > 0; beats--)
                RunOneBeat(_operators);

            // Only a long absence finds a whole epoch pruned.
            if (phase == Phases / 2 && (Random.Next(3) == 0 || (_operators is not null && _honest.Any(each => each.Prunes))))
                LeaveOneBehind();
        }
        List<VirtualValidator> healed =
            Heal(all: _isTimed || _forgetful is not null || _cluster.Machines.Any(each => each.Prunes));
        if (_operators is not null)
            RequireChange(_operators, healed);
        Finish(healed);
        if (_isTimed)
            RequireRate();
        foreach (VirtualValidator validator in _honest)
        {
            if (validator.Replica?.Signing == Signing.Stopped)
                throw new InvariantException(validator, "took a signature of its own for another's");
            foreach ((ValidatorId peer, Misbehaviour what) in validator.Reports.Where(
                report => _honest.Any(each => each.Id == report.Peer)))
            {
                throw new InvariantException(validator, $"blamed honest validator {peer}: {what}");
            }
        }
    }

    /// <summary>A hash of every log, and of the time at which the run ended.</summary>
    public Digest Trace()
    {
        WireWriter trace = new WireWriter(0).Int64(_cluster.Time.Now.Ticks);
        foreach ((RecordKind kind, byte[] record) in Processes.SelectMany(validator => validator.Log.Records))
        {
            Digest before = Digest.Of(trace.Written);
            trace.Clear().Digest(before).Byte((byte)kind).Bytes(record);
        }

        return Digest.Of(trace.Written);
    }

    private void RunOneBeat(Operators? operators = null)
    {
        if (operators is not null)
        {
            operators.OnBeat();
            DisturbEdge();
        }
        foreach (VirtualValidator validator in Processes.Where(each => TakesTransactions(each) && Random.Next(3) == 0))
            validator.Submit();
        _cluster.Time.RunUntil(() => false, _beat);
    }

    private static bool TakesTransactions(VirtualValidator validator) => validator.Participant is { TakesTransactions: true };

    private static string Describe(IEnumerable<VirtualValidator> validators) => string.Join("; ", validators.Select(each =>
        $"{each.Id} is a {(each.Participant?.IsMember == true ? "member" : "guest")} of epoch {each.Participant?.Epoch} of " +
        $"{each.Participant?.Lineage.Count}, in round {each.Replica?.Round} at {each.Replica?.Position.Round} with commit " +
        $"{each.CommitIndex}{(each.IsSettled ? "" : ", unsettled")}, and waits for {each.Replica?.Blocker}"));

    private List<VirtualValidator> MembersAmong(IEnumerable<VirtualValidator> machines, Committee committee) =>
        [.. machines.Intersect(committee.Members.Select(_cluster.MachineOf))];

    /// <summary>The rest go on undisturbed, if they can, until they have dropped its rounds and perhaps pruned them.</summary>
    private void LeaveOneBehind()
    {
        ValidatorId loner = Random.Pick<VirtualValidator>(_honest).Id;
        (_cluster.Network.Filter, _cluster.Network.CanReach) = (null, (from, to) => from != loner && to != loner);
        Array.ForEach(_operators is null ? [] : _honest, RestartIfDown);
        long target = _cluster.Agreement.Log.Count + (_operators is null ? 40 : 80);
        for (int beats = 0, idle = 0; beats < 400 && idle < StalledBeats && _cluster.Agreement.Log.Count < target; beats++)
        {
            long before = _cluster.Agreement.Log.Count;
            RunOneBeat(_operators);
            idle = _cluster.Agreement.Log.Count == before ? idle + 1 : 0;
        }
    }

    private void DisturbNetwork()
    {
        (double loss, double lateness) = (Random.Pick(0, 0, 0, 0.02, 0.2), Random.Pick(0, 0, 0.02, 0.2));

        // In some phases honest validators lose half or all of one kind of share, so that the ways around it must serve.
        Tag lostKind = Random.Pick(Tag.Vote, Tag.Vote, Tag.Echo, Tag.Timeout);
        double kindLoss = Random.Pick(0, 0, 0, 0.5, 1, 1);
        ValidatorSet honest = VirtualValidator.SetOf(_honest);

        // Where the committee changes, some hear nothing of its end for a phase, and so go on in the old epoch.
        ValidatorSet uninformed = _operators is not null && Random.Next(3) == 0
            ? VirtualValidator.SetOf(_honest.Where(_ => Random.Next(4) > 0))
            : default;
        _cluster.Network.Filter = envelope =>
        {
            bool isOfLostKind = envelope.Message is [(byte)MessageKind.Share or (byte)MessageKind.LightEcho, byte tag, ..]
                && (Tag)tag == lostKind && honest.Contains(envelope.From) && honest.Contains(envelope.To);
            envelope.IsDropped = Random.NextDouble() < loss + (isOfLostKind ? kindLoss : 0);
            envelope.IsDropped |= uninformed.Contains(envelope.To)
                && envelope.Message is [(byte)MessageKind.Handover, ..] or [(byte)MessageKind.Share, (byte)Tag.End, ..];
            envelope.Delay *= Random.NextDouble() < lateness ? 10 : 1;
        };

        // Links are cut one way at random, or one validator is cut off both ways, or the committee is split in two, or
        // all must go through one.
        int size = _cluster.Machines.Length;
        (int shape, int loner) = (Random.Next(9), Random.Next(size));
        bool[] coins = [.. Enumerable.Range(0, size * size).Select(_ => Random.Next(shape == 0 ? 5 : 2) == 0)];
        _cluster.Network.CanReach = shape switch
        {
            0 => (from, to) => !coins[(from.Value * size) + to.Value],
            1 => (from, to) => coins[from.Value] == coins[to.Value],
            2 or 3 => (from, to) => from.Value != loner && to.Value != loner,
            4 when _cluster.Network.CanReach is not null => _cluster.Network.CanReach,
            5 => (from, to) => from.Value == loner || to.Value == loner,
            _ => null,
        };
    }

    private void DisturbMachines()
    {
        foreach (VirtualValidator validator in _honest)
        {
            validator.DiskDelay = Random.Next(3 * _honest.Length) == 0 ? 5 * _beat : TimeSpan.Zero;
            if (validator.Replica is not null && Random.Next(3 * _honest.Length) == 0)
                validator.EffectsUntilCrash = Random.Next(200);

            if (validator == _forgetful && Random.Next(3) == 0)
                LoseLog(validator);

            // Some come back within the phase, while messages of their last round are still on the way.
            _cluster.Time.After(Random.Next(16) * _beat, () => RestartIfDown(validator));
        }
    }

    /// <summary>Faults at random times would seldom meet the few moments of a change.</summary>
    private void DisturbEdge()
    {
        foreach (VirtualValidator validator in _honest)
        {
            if (validator.Participant is not Participant participant
                || !(participant.Replica.IsClosing || validator.CommitIndex == participant.Committee.Base.Index))
            {
                continue;
            }

            if (validator == _forgetful && participant.Epoch > 0 && Random.Next(16) == 0)
                LoseLog(validator);
            else if (participant.Epoch > 0 || participant.Replica.IsClosing)
                validator.EffectsUntilCrash ??= Random.Next(24) == 0 ? Random.Next(40) : null;
            _cluster.Time.After(Random.Next(8) * _beat, () => RestartIfDown(validator));
        }
    }

    /// <summary>It is left with nothing, or with an old copy.</summary>
    private void LoseLog(VirtualValidator validator)
    {
        if (validator.Replica is not null)
            validator.Crash();
        validator.Log.Restore(Random.Pick(0, Random.Next(validator.Log.Records.Count + 1)));
        validator.Recover();
    }

    private void RestartIfDown(VirtualValidator validator)
    {
        if (validator.Replica is null && Random.Next(4) > 0)
            validator.Start();
    }

    /// <summary>The other honest validators are cut off for good. The adversaries go on.</summary>
    private List<VirtualValidator> Heal(bool all)
    {
        (List<VirtualValidator> healed, ValidatorSet members) = ([], default);
        Random.Shuffle(_honest);
        foreach (VirtualValidator validator in _honest.TakeWhile(_ => all || !IsQuorumEverywhere(members)))
        {
            healed.Add(validator);
            members.Add(validator.Id);
            (validator.DiskDelay, validator.EffectsUntilCrash) = (TimeSpan.Zero, null);
            if (validator.Replica is null)
                validator.Start();
            if (TakesTransactions(validator))
                validator.Submit();
        }
        ValidatorSet cutOff = VirtualValidator.SetOf(_honest.Except(healed));
        _cluster.Network.Filter = null;
        _cluster.Network.CanReach = (from, to) => !cutOff.Contains(from) && !cutOff.Contains(to);
        return healed;
    }

    /// <summary>
    /// An earlier epoch needs its quorum only until the next has ended, but any file for a later one may yet win.
    /// </summary>
    private bool IsQuorumEverywhere(ValidatorSet machines) =>
        (_operators?.Files ?? [_cluster.Committee]).Where(file => file.Epoch >= Latest.Epoch - 2)
            .All(file => file.IsQuorum(Operators.MembersOn(file, machines)));

    /// <summary>
    /// Once all agree, the committee must change, and those who leave must come to the point where they may stop.
    /// </summary>
    private void RequireChange(Operators operators, List<VirtualValidator> healed)
    {
        long epoch = operators.Agree(VirtualValidator.SetOf(healed)).Epoch;
        bool IsOver() => Latest.Epoch >= epoch
            && healed.TrueForAll(each => each.Participant is Participant it && it.Lineage.Count == Latest.Epoch
                && (it.MayStop || (it.IsMember && it.Epoch == Latest.Epoch)));
        for (int looks = 0; !IsOver(); looks++)
        {
            operators.Guide();
            _cluster.Time.RunUntil(() => false, 8 * _beat);
            if (looks == 10 * TimeoutsToHeal)
                throw new InvariantException($"a healed quorum did not change to epoch {epoch}: {Describe(healed)}");
        }

        MembersAmong(healed, Latest).ForEach(each => each.Submit());
    }

    /// <summary>
    /// A beat is the longest delay of a message, and the timeout is 80 of them. Over a stretch in which everybody leads a few
    /// times, a round may take a few beats and what unanimity saves in it.
    /// </summary>
    private void RequireRate()
    {
        (List<VirtualValidator> members, int rounds) = (MembersAmong(_honest, Latest), Math.Max(20, 3 * Latest.Size));
        double limit = rounds * (3 + (4 * (_cluster.Options.MaxWork / _beat)) + (0.55 * Latest.Size));
        for (int stretch = 0; stretch < TimedStretches; stretch++)
        {
            long target = members.Max(validator => validator.Replica?.Position.Round.Value ?? 0) + rounds;
            for (int beats = 0; beats < limit; beats++)
            {
                RunOneBeat();
                if (members.TrueForAll(validator => RoundReachedBy(validator) >= target))
                    return;
            }
        }
        throw new InvariantException($"on a healed network, {rounds} rounds always took over {limit:0} of its longest delays");
    }

    /// <summary>By its output, unless that waits for a commit which all have pruned. A resume takes many timeouts.</summary>
    private long RoundReachedBy(VirtualValidator validator)
    {
        if (validator.Replica is not Replica replica)
            return 0;
        long next = replica.LastOutput.Index + 1;
        bool isPruned = _honest.Any(each => each.CommitIndex >= next)
            && _honest.All(each => each.Log.ReadCommit(RecordKind.Output, next).IsEmpty);
        return (isPruned ? replica.Position.Round : replica.LastOutput.Leader.Round).Value;
    }

    private void Finish(List<VirtualValidator> healed)
    {
        healed = MembersAmong(healed, Latest);
        TimeSpan limit = TimeoutsToHeal * _cluster.Options.Settings(0).MaxTimeout;
        if (_cluster.Time.RunUntil(() => healed.TrueForAll(validator => validator.IsSettled), limit))
        {
            long last = healed.Max(validator => validator.CommitIndex);
            if (_cluster.Time.RunUntil(() => healed.TrueForAll(validator => validator.CommitIndex >= last), limit))
                return;
        }
        throw new InvariantException($"a healed quorum did not order all its transactions: {Describe(healed)}");
    }
}
