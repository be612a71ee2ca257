namespace Angelfish.Simulation;

/// <summary>
/// Sends its echoes as late as the wait for unanimity bears: steadily for a while, then on time so that its peers save up,
/// then very late once. Allies keep the same beat, since it follows the round.
/// </summary>
internal sealed class LateEchoes(VirtualCluster cluster, VirtualValidator self) : Adversary(cluster, self)
{
    public override void Intercept(Envelope envelope)
    {
        if (Said(envelope) is not { Kind: Tag.Echo } echo)
            return;
        TimeSpan savedInRound = Cluster.Committee.Size * Settings.UnanimityWait;
        envelope.Delay += (echo.Round.Value % 64) switch
        {
            _ when echo.Round.Value % 2048 == 29 => 0.48 * Settings.Timeout,
            < 48 => 0.85 * savedInRound,
            63 => 7 * savedInRound,
            _ => default,
        };
    }
}

/// <summary>
/// As main leader it takes all the time that its peers allow: first what it has saved, then its allowance for some turns,
/// and then nothing until it has saved up again.
/// </summary>
internal sealed class LateLeader(VirtualCluster cluster, VirtualValidator self) : Adversary(cluster, self)
{
    private const int SteadyTurns = 12;

    /// <summary>The share of a usual turn that its broadcast takes, with a margin.</summary>
    private const double Broadcast = 1.2;

    private readonly Dictionary<Slot, TimeSpan> _releases = [];
    private double _saved = LeaderTurns.MostSaved;
    private int _steadyTurns;

    public override void Intercept(Envelope envelope)
    {
        if (!IsOwnHeader(envelope) || new Header(envelope.Message).Slot is var slot && !Leads(slot.Round))
            return;
        if (!_releases.TryGetValue(slot, out TimeSpan release))
            _releases[slot] = release = Cluster.Time.Now + NextDelay(Self.Replica?.UsualTurn ?? default);
        envelope.Delay += (release - Cluster.Time.Now).AtLeast(default);
    }

    private TimeSpan NextDelay(TimeSpan turn)
    {
        _steadyTurns = _saved >= LeaderTurns.MostSaved ? 0 : _steadyTurns + (_saved < 2 ? 1 : 0);
        double saved = Math.Min(_saved, Settings.Timeout / 4 / turn);
        double turns = _steadyTurns > SteadyTurns ? 0 : (0.9 * saved) + LeaderTurns.Allowance - Broadcast;
        TimeSpan delay = (turns * turn).AtMost((Settings.Timeout - (2 * turn)).AtLeast(default));
        _saved = (turns > 0 ? saved : _saved) + LeaderTurns.Allowance - (delay / turn) - (turns > 0 ? Broadcast : 1);
        return delay;
    }
}

/// <summary>Honest, but each of its flushes takes a fifth of the timeout.</summary>
internal sealed class SlowDisk : Adversary
{
    public SlowDisk(VirtualCluster cluster, VirtualValidator self)
        : base(cluster, self) => self.Body.DiskDelay = Settings.Timeout / 5;
}
