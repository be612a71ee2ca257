namespace Angelfish.Protocol;

/// <summary>A verified certificate of votes, kept to be passed on as it is.</summary>
internal sealed class HeldVotes(Context context)
{
    public WireWriter Message { get; } = new(Certificate.MaxBytes(context.Committee, Certificate.MaxGroups(context.Committee)));

    public CertificateKind Kind { get; set; }

    public ValidatorSet Signers { get; set; }

    public int HighestSupport { get; set; }
}

/// <summary>One round's votes and timeouts, and the certificates made of them. These objects are pooled.</summary>
internal sealed class Ballot(Context context)
{
    public ValidatorSet Voters;
    public ValidatorSet BareVoters;

    /// <summary>The peers that wait for the VC or CVC that is being built.</summary>
    public ValidatorSet Askers;

    public ShareTally Votes { get; } = new(context.Committee.Size, context.Committee.HasUnsignedVotes);

    public ShareTally Timeouts { get; } = new(context.Committee.Size);

    /// <summary>Entry i holds who supports at least the first i + 1 leaders of the round before.</summary>
    public ValidatorSet[] Supporters { get; } = new ValidatorSet[context.LeadersPerRound];

    public List<HeldVotes> Held { get; } = new(context.Reserve(MaxHeld(context.Committee)));

    /// <summary>How many certificates of votes are being built.</summary>
    public int Building { get; set; }

    /// <summary>The verified TC as a message, or nothing.</summary>
    public WireWriter TimeoutCertificate { get; } = new(Certificate.MaxBytes(context.Committee, 1));

    public bool IsCheckingTimeouts { get; set; }

    /// <summary>Each VC and CVC that is held adds a signer, and each NVC lowers the support that it proves.</summary>
    public static int MaxHeld(Committee committee) => (2 * committee.Size) + committee.Rules.LeadersPerRound + 1;

    public void Clear()
    {
        (Voters, BareVoters, Askers, Building, IsCheckingTimeouts) = (default, default, default, 0, false);
        Votes.Clear();
        Timeouts.Clear();
        Array.Clear(Supporters);
        Held.Clear();
        TimeoutCertificate.Clear();
    }
}
