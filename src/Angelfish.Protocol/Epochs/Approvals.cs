namespace Angelfish.Protocol;

/// <summary>
/// Approves the committee that our operator has prepared, and has a quorum's approval ready for our header. An approval is good
/// for one window of rounds, so that faulty members cannot complete an abandoned change later.
/// </summary>
internal sealed class Approvals(Context context, Checks checks, Voice voice, PeerRounds peerRounds)
{
    private bool _isNextReady;

    /// <summary>The latest that an honest member is known to have reached. We may be catching up, far behind it.</summary>
    private long _window;

    public Petition Petition { get; } = new(context, checks, voice, CertificateKind.Approval);

    /// <summary>The prepared committee, if it follows this one.</summary>
    public Committee? Next { get; private set; }

    /// <summary>Whether we have approved it, in any window.</summary>
    public bool HasApproved { get; private set; }

    /// <summary>Those who have approved it for the present window.</summary>
    public ValidatorSet Approvers => Next is null ? default : Petition.SignersOf(Statement.Approve(_window, Next.EpochId));

    /// <param name="isReady">Whether a quorum of that committee could take over now.</param>
    public void Consider(Committee? next, bool isReady)
    {
        if (next != Next)
        {
            HasApproved = false;
            Petition.Withdraw();
        }

        (Next, _isNextReady) = (next, isReady);
    }

    /// <summary>
    /// The certificate with which we may name <see cref="Next"/> as main leader of this round, or nothing. That committee may
    /// have gone down since it was approved.
    /// </summary>
    public ReadOnlySpan<byte> CertificateFor(Round round) => Next is null || !_isNextReady || context.IsClosing
        ? default
        : Petition.CertificateOf(Statement.Approve(context.Committee.WindowOf(round), Next.EpochId));

    public void Step()
    {
        if (Next is null || context.IsClosing)
            return;
        _window = Math.Max(_window, context.Committee.WindowOf(context.Round));
        while (peerRounds.ArePast(new Round(((_window + 1) * context.Committee.WindowRounds) - 1)))
            _window++;

        var approval = Statement.Approve(_window, Next.EpochId);
        if (_isNextReady && context.MaySay(approval))
        {
            HasApproved = true;
            Petition.StandBy(approval);
        }

        Petition.TryBuild(approval);
    }
}
