using Angelfish.Transport.Ngtcp2;

namespace Angelfish.Transport;

/// <summary>The ECDSA P-256 key with which a member proves itself in the TLS handshake.</summary>
internal sealed class LinkKey
{
    public const int PublicSize = 91;

    private LinkKey(byte[] secret, byte[] publicKey) => (Secret, Public) = (secret, publicKey);

    /// <summary>PKCS #8 DER.</summary>
    public byte[] Secret { get; }

    /// <summary>SubjectPublicKeyInfo DER.</summary>
    public byte[] Public { get; }

    public static LinkKey Generate()
    {
        var secret = new byte[512];
        int length = Shim.GenerateLinkKey(secret, secret.Length);
        return (length > 0 ? TryRead(secret[..length]) : null) ?? throw new IOException("GnuTLS could not make a P-256 key");
    }

    public static LinkKey? TryRead(byte[] secret)
    {
        var publicKey = new byte[PublicSize];
        return Shim.DerivePublicLinkKey(secret, secret.Length, publicKey) ? new LinkKey(secret, publicKey) : null;
    }
}
