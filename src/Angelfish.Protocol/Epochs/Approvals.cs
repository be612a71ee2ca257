namespace Angelfish.Protocol;

/// <summary>
/// Approves the committee that our operator has prepared, and has a quorum's approval ready for our header. An approval is good
/// for one window of rounds, so that faulty members cannot complete an abandoned change later.
/// </summary>
internal sealed class Approvals(Context context, Checks checks, Voice voice)
{
    public const int WindowRounds = 64;

    private bool _isNextReady;
    private ApprovalAim _aim;

    public Petition Petition { get; } = new(context, checks, voice, CertificateKind.Approval);

    /// <summary>The prepared committee, if it follows this one.</summary>
    public Committee? Next { get; private set; }

    /// <summary>Whether we have approved it, in any window.</summary>
    public bool HasApproved { get; private set; }

    /// <summary>Those who have approved it for the window of our round, or for a later one.</summary>
    public ValidatorSet Approvers => Next is null
        ? default
        : Petition.Signers(Of(Next, context.Round), static (said, now) => said.Digest == now.Digest && said.Window >= now.Window);

    public static long WindowOf(Round round) => round.Value / WindowRounds;

    /// <param name="isReady">Whether a quorum of that committee could take over now.</param>
    public void Consider(Committee? next, bool isReady)
    {
        if (next != Next)
        {
            (HasApproved, _aim) = (false, default);
            Petition.Withdraw();
        }

        (Next, _isNextReady) = (next, isReady);
    }

    /// <summary>The certificate with which a main leader of this round may name <see cref="Next"/>, or nothing.</summary>
    public ReadOnlySpan<byte> CertificateFor(Round round) =>
        Next is null || context.IsClosing ? default : Petition.CertificateOf(Of(Next, round));

    public void Step()
    {
        if (Next is null || context.IsClosing)
            return;
        Statement approval = Of(Next, context.Round);
        if (_isNextReady && context.MaySay(approval))
        {
            HasApproved = true;
            long window = _aim.Choose(approval.Window, context.Now, context.Settings.Timeout);
            Petition.StandBy(Statement.Approve(window, Next.EpochId));
        }

        Petition.TryBuild(approval);
    }

    private static Statement Of(Committee next, Round round) => Statement.Approve(WindowOf(round), next.EpochId);
}
