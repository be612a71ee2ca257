namespace Angelfish.Simulation;

/// <summary>
/// One seed: phases of random faults under load, and then a bare quorum is healed and must finish all its work.
/// </summary>
internal sealed class FuzzRun
{
    private const int Phases = 6;

    /// <summary>Healing must be over within this many of the longest timeout. It usually takes a few.</summary>
    private const int TimeoutsToHeal = 200;

    private readonly VirtualCluster _cluster;
    private readonly VirtualValidator[] _honest;
    private readonly TimeSpan _beat;

    public FuzzRun(int seed, bool usesRealSignatures = false)
    {
        _cluster = FuzzSetup.Create(seed, usesRealSignatures, out string description);
        Description = description;
        _honest = [.. _cluster.Validators.Where(validator => validator.Adversary is null)];
        _beat = _cluster.Options.Settings(0).MaxTimeout / 80;
    }

    public string Description { get; }

    public VirtualCluster Cluster => _cluster;

    private Random Random => _cluster.Random;

    private IEnumerable<VirtualValidator> Processes =>
        _cluster.Validators.Concat(_cluster.Validators.Select(each => each.Twin).OfType<VirtualValidator>());

    /// <summary>Throws at the first breach.</summary>
    public void Run()
    {
        foreach (VirtualValidator validator in Processes)
            validator.Start();
        for (int phase = 0; phase < Phases; phase++)
        {
            DisturbNetwork();
            DisturbMachines();
            for (int beats = Random.Next(2, 14); beats > 0; beats--)
            {
                foreach (VirtualValidator validator in Processes.Where(each => each.Replica is not null && Random.Next(3) == 0))
                    validator.Submit();
                _cluster.Time.RunUntil(() => false, _beat);
            }
        }
        Finish(HealBareQuorum());
        foreach (VirtualValidator validator in _honest)
        {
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
            trace.Byte((byte)kind).Bytes(record);
        return Digest.Of(trace.Written);
    }

    private void DisturbNetwork()
    {
        (double loss, double lateness) = (Random.Pick(0, 0, 0, 0.02, 0.2), Random.Pick(0, 0, 0.02, 0.2));
        _cluster.Network.Filter = envelope =>
        {
            envelope.IsDropped = Random.NextDouble() < loss;
            envelope.Delay *= Random.NextDouble() < lateness ? 10 : 1;
        };

        // Links are cut one way at random, or one validator is cut off both ways, or the committee is split in two.
        int size = _cluster.Committee.Size;
        (int shape, int loner) = (Random.Next(8), Random.Next(size));
        bool[] coins = [.. Enumerable.Range(0, size * size).Select(_ => Random.Next(shape == 0 ? 5 : 2) == 0)];
        _cluster.Network.CanReach = shape switch
        {
            0 => (from, to) => !coins[(from.Value * size) + to.Value],
            1 => (from, to) => coins[from.Value] == coins[to.Value],
            2 or 3 => (from, to) => from.Value != loner && to.Value != loner,
            4 when _cluster.Network.CanReach is not null => _cluster.Network.CanReach,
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

            // Some come back within the phase, while messages of their last round are still on the way.
            _cluster.Time.After(Random.Next(16) * _beat, () => RestartIfDown(validator));
        }
    }

    private void RestartIfDown(VirtualValidator validator)
    {
        if (validator.Replica is null && Random.Next(4) > 0)
            validator.Start();
    }

    /// <summary>The other honest validators are cut off for good. The adversaries go on.</summary>
    private List<VirtualValidator> HealBareQuorum()
    {
        (List<VirtualValidator> healed, ValidatorSet members) = ([], default);
        Random.Shuffle(_honest);
        foreach (VirtualValidator validator in _honest.TakeWhile(_ => !_cluster.Committee.IsQuorum(members)))
        {
            healed.Add(validator);
            members.Add(validator.Id);
            (validator.DiskDelay, validator.EffectsUntilCrash) = (TimeSpan.Zero, null);
            if (validator.Replica is null)
                validator.Start();
            validator.Submit();
        }
        ValidatorSet cutOff = VirtualValidator.SetOf(_honest.Except(healed));
        _cluster.Network.Filter = null;
        _cluster.Network.CanReach = (from, to) => !cutOff.Contains(from) && !cutOff.Contains(to);
        return healed;
    }

    private void Finish(List<VirtualValidator> healed)
    {
        TimeSpan limit = TimeoutsToHeal * _cluster.Options.Settings(0).MaxTimeout;
        if (_cluster.Time.RunUntil(() => healed.TrueForAll(validator => validator.IsSettled), limit))
        {
            long last = healed.Max(validator => validator.CommitIndex);
            if (_cluster.Time.RunUntil(() => healed.TrueForAll(validator => validator.CommitIndex >= last), limit))
                return;
        }
        throw new InvariantException(
            "a healed quorum did not order all its transactions: " + string.Join("; ", healed.Select(each =>
            $"{each.Id} is in round {each.Replica?.Round} at {each.Replica?.Position.Round} with commit " +
            $"{each.CommitIndex}{(each.IsSettled ? "" : ", unsettled")}")));
    }
}
