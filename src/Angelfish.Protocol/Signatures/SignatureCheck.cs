namespace Angelfish.Protocol;

internal enum CheckPurpose
{
    /// <summary>Aggregate <see cref="SignatureCheck.Shares"/> into the certificate's signature, and verify that.</summary>
    Build,

    /// <summary>Verify a certificate that a peer sent.</summary>
    Received,

    /// <summary>Verify a certificate in a main leader's header.</summary>
    Proof,

    /// <summary>Verify the checkpoint certificate at the end of fetched commit records.</summary>
    History,

    /// <summary>Verify a certificate with a statement of ours that our log lacks.</summary>
    OwnSignature,

    /// <summary>Verify the certificate in a handover. It may be of a later epoch than the one that we run.</summary>
    Handover,
}

/// <summary>A request to verify one certificate, and its answer.</summary>
internal sealed class SignatureCheck(Committee committee)
{
    /// <summary>Whose keys and epoch id it is verified with.</summary>
    public Committee Committee => committee;

    public Certificate Certificate { get; } = new(committee);

    /// <summary>One for each signer, group after group and by rising id within a group.</summary>
    public List<Signature> Shares { get; } = new(Math.Max(2, committee.Size));

    public CheckPurpose Purpose { get; set; }

    public ValidatorId Sender { get; set; }

    /// <summary>The vertex whose proof this is part of.</summary>
    public Edge Vertex { get; set; }

    /// <summary>Where in that proof the certificate stands.</summary>
    public int ProofOffset { get; set; }

    /// <summary>For an old vertex, the member whose turn it takes.</summary>
    public ValidatorId? TurnOf { get; set; }

    public TimeSpan AskedAt { get; set; }

    public bool IsValid { get; set; }

    /// <summary>After a failed build, whose shares were bad.</summary>
    public ValidatorSet BadSigners { get; set; }
}
