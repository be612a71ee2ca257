using System.Net.Security;
using System.Security.Authentication;
using System.Security.Cryptography.X509Certificates;

namespace Angelfish.Client;

/// <summary>How a client speaks TLS. The files are in PEM, and are read for each connection, so they may be renewed.</summary>
public sealed class AngelfishTlsOptions
{
    /// <summary>The root certificates that vouch for the nodes. Without it, those of the system do.</summary>
    public string? AuthorityFile { get; init; }

    /// <summary>This client's certificate, followed by any intermediate ones.</summary>
    public string? CertificateFile { get; init; }

    /// <summary>That certificate's private key, unless it is in the same file.</summary>
    public string? KeyFile { get; init; }

    /// <summary>The name that every node's certificate must have, if not the host by which it is called.</summary>
    public string? ServerName { get; init; }

    /// <summary>Has the last word on each connection's settings, such as a certificate from a store.</summary>
    public Action<SslClientAuthenticationOptions>? Configure { get; init; }

    /// <summary>A node's own certificate file. The node must show exactly that one, whatever its names.</summary>
    internal string? PinnedFile { get; init; }

    /// <exception cref="IOException">A file cannot be used.</exception>
    internal SslClientAuthenticationOptions For(string host)
    {
        string name = ServerName ?? host;
        X509Certificate2? pinned = PinnedFile is null ? null : Pem.ReadCertificates(PinnedFile)[0];
        var options = new SslClientAuthenticationOptions
        {
            TargetHost = name,
            AllowTlsResume = false,
            CertificateChainPolicy = Pem.Trusting(AuthorityFile is null ? null : Pem.ReadCertificates(AuthorityFile)),
            ClientCertificateContext = CertificateFile is null ? null : Pem.ReadIdentity(CertificateFile, KeyFile),
            RemoteCertificateValidationCallback = (_, certificate, chain, errors) =>
                ProblemOf(certificate, chain, errors, name, pinned) is string problem
                    ? throw new AuthenticationException($"its certificate {problem}")
                    : true,
        };
        Configure?.Invoke(options);
        return options;
    }

    private static string? ProblemOf(
        X509Certificate? certificate, X509Chain? chain, SslPolicyErrors errors, string name, X509Certificate2? pinned) =>
        certificate is null || chain is null ? "is missing"
        : pinned is not null
            ? pinned.RawData.SequenceEqual(certificate.GetRawCertData()) ? null : "is not the one in the node's directory"
        : errors == SslPolicyErrors.None ? null
        : errors == SslPolicyErrors.RemoteCertificateNameMismatch ? $"is not for the name {name}"
        : $"{Pem.ProblemOf(chain)} (the nodes' root certificate goes in --ca, or AuthorityFile)";
}
