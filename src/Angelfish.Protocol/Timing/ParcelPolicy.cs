namespace Angelfish.Protocol;

/// <summary>Parcel or vertex, and when a parcel leaves. Whatever it answers, a transaction is ordered once.</summary>
internal sealed class ParcelPolicy(Context context, Pace pace, PeerRounds peerRounds, PayloadSizer sizer)
{
    /// <summary>A leader is taken to send this much a second, over all its links.</summary>
    private const double LeadersBytesPerSecond = 256e6;

    /// <summary>A round waits for all its parcels. Between near peers, more than this would take most of its time.</summary>
    private const int NearBytes = 256 * 1024;

    /// <summary>
    /// A parcel from each member is n² datagrams. The work shows how busy the machines are, and past 16 members it holds parcels
    /// back before they draw the rounds out.
    /// </summary>
    private const int DatagramsPerWork = 2048;

    private const int RoundsOnTheirWay = 4;
    private const int LongestPauseTimeouts = 64;

    /// <summary>A vertex waits up to two rounds for our last parcel, and they may be longer than our timeout.</summary>
    private const int RoundsAfterExpiry = 3;

    private readonly Fallback _lasting =
        !context.Committee.HasParcels ? Fallback.Version
        : context.Settings is not { Propose: ProposePolicy.Adaptive, ProposeRate: >= 1 }
            || (context.LeadersPerRound == context.Committee.MayLead.Count && context.Committee.MayLead.Contains(context.Self))
            ? Fallback.Setting
        : Fallback.None;

    private Fallback _passing;
    private (TimeSpan Length, TimeSpan EndsAt) _pause;
    private Round _pauseEndsIn;
    private (TimeSpan At, bool WasFull) _sent;
    private long _echoesSeen;

    public Fallback Fallback => _lasting == Fallback.None ? _passing : _lasting;

    /// <summary>The most in one parcel, which is also about the most for a round.</summary>
    public int ParcelBytes => (int)Math.Min(Math.Min(ShareBytes(context), sizer.TargetBytes), IsNear ? NearBytes : int.MaxValue);

    private long MostOnTheirWay => Math.Min(RoundsOnTheirWay * (long)ParcelBytes, context.Committee.BudgetBytes / 2);

    private bool IsNear => pace.RoundTrip < Unanimity.NearRoundTripOf(context.Settings);

    /// <summary>
    /// What a leader lists of one origin. The origin may have given it to nobody else, and the leader must then send it to all
    /// within an eighth of the timeout.
    /// </summary>
    public static long ShareBytes(Context context) => (long)Math.Min(
        LeadersBytesPerSecond * context.Settings.Timeout.TotalSeconds / 8 / context.Committee.Size,
        context.Committee.Rules.MaxPayloadBytes);

    /// <summary>Brings <see cref="Fallback"/> up to date, and returns whether one has just begun.</summary>
    /// <param name="bytesOnTheirWay">Our unordered parcels and payloads.</param>
    /// <param name="hasBacklog">Whether even our vertices do not take all that waits.</param>
    public bool FallsBack(long bytesOnTheirWay, bool hasBacklog)
    {
        if (_lasting != Fallback.None)
            return false;
        Fallback before = _passing;

        // It takes more to begin than to go on, so a steady load keeps to one way.
        if (_passing == Fallback.Overloaded && (hasBacklog || bytesOnTheirWay > MostOnTheirWay / 4 * 3))
            _pause.EndsAt = _pause.EndsAt.AtLeast(context.Now + context.Settings.Timeout);
        if (!context.HasPassed(_pause.EndsAt) || context.Round < _pauseEndsIn)
            return false;

        int next = context.Host.NextPayloadBytes;
        _passing = Fallback.None;
        if (!context.Committee.IsQuorum(context.Linked | ValidatorSet.Of(context.Self)))
            _passing = Fallback.Unlinked;
        else if (!context.MaySign(context.Round))
            _passing = Fallback.Lagging;
        else if (next > 0 && peerRounds.ArePast(context.Round + (context.Committee.ParcelRounds / 2)))
            Pause(Fallback.Lagging);
        else if (next > 0 && !HasRoomFor(next, bytesOnTheirWay))
            Pause(Fallback.Overloaded);
        return before == Fallback.None && _passing != Fallback.None;
    }

    public void OnExpired()
    {
        if (_pause.EndsAt <= context.Now)
            Pause(Fallback.Expired);
        _pauseEndsIn = context.Round + RoundsAfterExpiry;
        _pause.EndsAt = _pause.EndsAt.AtLeast(context.Now + context.Settings.Timeout);
    }

    /// <summary>
    /// A lone transaction leaves at once, and others fill half of a list. Between near peers that would cost more datagrams than
    /// it saves time, so a parcel goes with our echo, which the next leader must have before it proposes.
    /// </summary>
    public bool IsParcelDue(int open, long bytesOnTheirWay)
    {
        (bool hasEchoed, _echoesSeen) = (_echoesSeen != context.Outbox.EchoesSent, context.Outbox.EchoesSent);
        if (Fallback != Fallback.None || context.Host.NextPayloadBytes is not (> 0 and int next)
            || open >= Prices.MostParcels / 2 || !HasRoomFor(next, bytesOnTheirWay))
        {
            return false;
        }

        int size = context.Committee.Size;
        TimeSpan gap = (pace.Turn * 2 * size / context.Committee.MostLabels)
            .AtLeast((pace.Work * size * size / DatagramsPerWork).AtMost(pace.Turn));
        return open == 0 || _sent.WasFull
            || context.HasPassed(_sent.At + (IsNear && !hasEchoed ? gap.AtLeast(2 * pace.Turn) : gap));
    }

    public void OnSent(int bytes) => _sent = (context.Now, bytes + context.Host.NextPayloadBytes > ParcelBytes);

    private bool HasRoomFor(int next, long bytesOnTheirWay) => next <= ParcelBytes && bytesOnTheirWay + next <= MostOnTheirWay;

    /// <summary>It lasts twice as long as the last one, unless parcels have served for longer than that one lasted.</summary>
    private void Pause(Fallback cause)
    {
        TimeSpan timeout = context.Settings.Timeout;
        TimeSpan length = context.Now - _pause.EndsAt < _pause.Length
            ? (2 * _pause.Length).AtMost(LongestPauseTimeouts * timeout)
            : timeout;
        (_passing, _pause) = (cause, (length, context.Now + length));
        context.HasPassed(_pause.EndsAt);
    }
}
