namespace Angelfish.Node;

/// <summary>What the judgement of health rests on, at one moment.</summary>
/// <param name="LongestPause">How long a healthy validator may go without a commit.</param>
/// <param name="Unheard">The peers without a link or silent for that long, if the rest are no quorum. Else nobody.</param>
/// <param name="HungLoop">The index of a loop that has not turned for that long.</param>
internal readonly record struct Readings(
    TimeSpan Now, TimeSpan LongestPause, ReplicaState State, TimeSpan? AdvancedAt, ValidatorSet Unheard, int? HungLoop);

/// <summary>Whether a validator is fit to serve, and what holds it up. One that is fit may still be waiting a little.</summary>
/// <param name="Ailment">Null if it is fit.</param>
internal readonly record struct Health(string? Ailment, string? WaitingFor)
{
    private const string NoCommits = "commits do not advance";
    private const string OwnNoCommits = "its own transactions cannot commit";

    /// <summary>A transaction takes about this many flushes, one after another.</summary>
    private const int FlushesPerCommit = 3;

    /// <summary>With flushes this long, whatever is late is put down to our disk and not to peers.</summary>
    private static readonly TimeSpan SlowFlush = TimeSpan.FromMilliseconds(250);

    public bool IsFit => Ailment is null;

    public static Health OfGuest(in ChangeState change) => new(
        "it is not in the committee",
        change.MayStop ? "its operator, to stop it"
        : change.Prepared is Committee next ? $"the change to epoch {next.Epoch}"
        : "the committee after its own to get under way");

    /// <summary>Causes come before their effects: a hung loop also silences links, and lost links also stop commits.</summary>
    public static Health Of(in Readings readings)
    {
        (TimeSpan now, TimeSpan pause, ReplicaState state, _, _, _) = readings;
        bool isAdvancing = now - readings.AdvancedAt < pause;
        TimeSpan delay = state.Disk.Delay(now);
        if (readings.HungLoop is int loop)
            return new("it hangs", $"its own thread loop-{loop}, which has stopped turning");
        if (state.Signing == Signing.Stopped)
            return new("it has stopped signing", "its operator, to run it with --recover");
        if (state.IsBehindRetention)
            return new("it is behind the retention of its peers", "its operator, since no peer has its next commit");
        if (state.LacksSigningKey)
            return new("it cannot sign", "the next epoch, or a restart with the signing key of this one");
        if (state.Disk.Wait(now) >= pause)
            return new("its disk hangs", OwnDisk(delay));
        if (!readings.Unheard.IsEmpty)
            return new(isAdvancing ? OwnNoCommits : NoCommits, new Blocker(Awaited.Links, readings.Unheard).ToString());
        if (FlushesPerCommit * state.Disk.Usual >= pause)
            return new("its disk is too slow", OwnDisk(Clock.Later(delay, state.Disk.Last)));

        string? blocker = state.Blocker.What == Awaited.Nothing ? null : state.Blocker.ToString();
        Health health =
            !isAdvancing ? new(NoCommits, blocker ?? "its next commit")
            : state.IsOutOfStep ? new("it is catching up", blocker ?? "the commits that it has missed")
            : state.Signing == Signing.Recovering ? new("it is recovering", blocker ?? "the round from which it may sign again")
            : now - state.OwnWaitSince >= pause ? new(OwnNoCommits, blocker ?? "its own vertices to be ordered")
            : new(null, blocker);
        return health.WaitingFor is not null && delay >= SlowFlush ? health with { WaitingFor = OwnDisk(delay) } : health;
    }

    private static string OwnDisk(TimeSpan delay) => $"its own disk, where a flush has taken {delay.TotalSeconds:0.0} s";
}
