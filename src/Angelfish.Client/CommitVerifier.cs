namespace Angelfish.Client;

/// <summary>Checks a committee's certificates. The package Angelfish.Client.Verification has the only kind.</summary>
public abstract class CommitVerifier
{
    private protected CommitVerifier()
    {
    }

    /// <summary>The committee's chain id, 32 bytes.</summary>
    public abstract ReadOnlyMemory<byte> ChainId { get; }

    /// <summary>An honest node never sends more commits than this without a certificate.</summary>
    internal abstract long MostUncertified { get; }

    /// <summary>The commit that a checkpoint certificate or a handover vouches for. Any thread may call it.</summary>
    /// <exception cref="ChainMismatchException">The committee did not sign it.</exception>
    internal abstract (long Index, byte[] ChainHash) Check(byte[] certificate, string node);
}
