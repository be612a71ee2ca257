using System.Net.Security;
using System.Net.Sockets;
using System.Security.Authentication;
using System.Security.Cryptography.X509Certificates;

namespace Angelfish.Node;

/// <summary>The files that the TLS settings name, with their paths from the root.</summary>
internal sealed record TlsPaths(string Certificate, string? Key, string? ClientAuthority, string? Access)
{
    /// <summary>Null for a node without TLS.</summary>
    public static TlsPaths? Of(string directory, NodeSettings settings)
    {
        string? Full(string? path) => path is null ? null : Path.GetFullPath(Path.Combine(directory, path));
        return Full(settings.TlsCertificate) is string certificate
            ? new(certificate, Full(settings.TlsKey), Full(settings.TlsClientAuthority), Full(settings.Access))
            : (settings.TlsKey ?? settings.TlsClientAuthority ?? settings.Access) is null ? null
            : throw new InvalidDataException("tls_key, tls_client_ca and access need TLS; set tls_certificate too");
    }

    /// <summary>It differs when one of the files does, whatever their times say.</summary>
    public string Fingerprint() => string.Join(' ', new[] { Certificate, Key, ClientAuthority, Access }.Select(path =>
    {
        try
        {
            return path is null ? "" : AccessFile.HashOf(TextFile.Read(path));
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException or InvalidDataException)
        {
            return error.Message;
        }
    }));
}

/// <summary>What those files held at one time, and so who may do what.</summary>
internal sealed record TlsFiles(SslStreamCertificateContext Identity, X509Certificate2Collection? Authorities, AccessFile? Access)
{
    private Rights Anonymous => Access?.Anonymous ?? (Authorities is null ? Rights.All : Rights.None);

    /// <summary>When our certificate expires, in UTC.</summary>
    public DateTime End => Identity.TargetCertificate.NotAfter.ToUniversalTime();

    public static TlsFiles Read(TlsPaths paths)
    {
        var files = new TlsFiles(
            Pem.ReadIdentity(paths.Certificate, paths.Key),
            paths.ClientAuthority is null ? null : Pem.ReadCertificates(paths.ClientAuthority),
            paths.Access is null ? null : AccessFile.Read(paths.Access));
        files.TryOut(paths.Certificate);
        return files is { Access.HasCertificates: true, Authorities: null }
            ? throw new InvalidDataException($"{paths.Access} has a common_name; set tls_client_ca, which vouches for such names")
            : files;
    }

    /// <summary>Null if the client has one of the rights. Bad credentials are refused even where none are needed.</summary>
    public Denial? Check(Credentials shown, Rights anyOf)
    {
        List<Grant> grants = [];
        if (shown.Certificate is ShownCertificate certificate)
        {
            if (ProblemOf(certificate) is string problem)
                return new Denial($"the client certificate of {certificate.CommonName} {problem}", IsKnown: false);
            string name = certificate.CommonName;
            grants.Add(Access is null
                ? new Grant(name, Rights.All)
                : Access.OfCertificate(name) ?? new Grant($"{name}, which is no common_name in the access file,", Rights.None));
        }

        if (shown.TokenHash is string hash)
        {
            if (Access?.OfToken(hash) is not Grant grant)
                return new Denial("the token is not known: its SHA-256, without a line end, is not in the access file", false);
            grants.Add(grant);
        }

        string wanted = anyOf == Rights.All ? "any right" : $"the right to {anyOf}".Replace(",", " or").ToLowerInvariant();
        return (grants.Aggregate(Anonymous, (all, grant) => all | grant.Rights) & anyOf) != 0 ? null
            : grants.Count == 0
                ? new Denial($"credentials are missing: a client certificate or a bearer token with {wanted}", false)
            : new Denial($"the client {grants[^1].Name} does not have {wanted}", IsKnown: true);
    }

    /// <summary>The system's policy, on the size of keys for one, shows only in a handshake.</summary>
    private void TryOut(string path)
    {
        (Socket near, int far) = Relay.CreatePair();
        using var server = new SslStream(new NetworkStream(near, ownsSocket: true));
        using var client = new SslStream(new NetworkStream(new Socket(new SafeSocketHandle(far, true)), ownsSocket: true));
        _ = client.AuthenticateAsClientAsync(new SslClientAuthenticationOptions
        {
            CertificateChainPolicy = Pem.Trusting([]),
            RemoteCertificateValidationCallback = (_, shown, _, _) => Identity.TargetCertificate.Equals(shown),
        });
        try
        {
            using var deadline = new CancellationTokenSource(TimeSpan.FromSeconds(30));
            server.AuthenticateAsServerAsync(new() { ServerCertificateContext = Identity }, deadline.Token)
                .GetAwaiter().GetResult();
        }
        catch (Exception error) when (error is AuthenticationException || Relay.IsEnd(error))
        {
            throw new IOException($"TLS does not work with the certificate in {path}: {error.GetBaseException().Message}", error);
        }
    }

    private string? ProblemOf(ShownCertificate certificate) =>
        certificate.Problem
        ?? (certificate.End < DateTime.UtcNow ? Pem.Expired(certificate.End)
        : Authorities?.Any(root => root.RawDataMemory.Span.SequenceEqual(certificate.Root)) == true ? null
        : "is from an authority that is no longer trusted");
}

/// <param name="Problem">Why it was not valid in the handshake, or null.</param>
/// <param name="End">When the first of its chain expires, in UTC.</param>
internal sealed record ShownCertificate(string CommonName, string? Problem, DateTime End, byte[] Root);

internal sealed record Credentials(ShownCertificate? Certificate = null, string? TokenHash = null);

/// <param name="IsKnown">Whether the client has shown who it is, and only lacks the right.</param>
internal sealed record Denial(string Reason, bool IsKnown);
