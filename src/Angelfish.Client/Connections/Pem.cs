using System.Net.Security;
using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates;

namespace Angelfish.Client;

/// <summary>Certificates from PEM files, for clients and nodes alike. Failures are <see cref="IOException"/>s.</summary>
internal static class Pem
{
    private const string KeyMark = "PRIVATE KEY-----";
    private const X509ChainStatusFlags Unvouched = X509ChainStatusFlags.UntrustedRoot | X509ChainStatusFlags.PartialChain;

    /// <summary>There is at least one.</summary>
    public static X509Certificate2Collection ReadCertificates(string path)
    {
        (X509Certificate2Collection certificates, string text) = ([], ReadText(path));
        try
        {
            certificates.ImportFromPem(text);
        }
        catch (CryptographicException error)
        {
            throw new IOException($"a certificate in {path} is damaged: {error.Message}", error);
        }

        return certificates.Count > 0 ? certificates
            : text.Contains(KeyMark, StringComparison.Ordinal) ? throw new IOException($"{path} has a key, and no certificate")
            : throw new IOException($"{path} has no certificate; it must be PEM, with a line -----BEGIN CERTIFICATE-----");
    }

    /// <summary>The file's first certificate with its key, and the others as its chain.</summary>
    public static SslStreamCertificateContext ReadIdentity(string certificatePath, string? keyPath)
    {
        X509Certificate2Collection chain = ReadCertificates(certificatePath);
        string key = ReadText(keyPath ?? certificatePath);
        if (!key.Contains(KeyMark, StringComparison.Ordinal))
        {
            throw new IOException(keyPath is null
                ? $"{certificatePath} has no private key; name the key's own file too"
                : $"{keyPath} has no private key; it must be PEM, with a line -----BEGIN PRIVATE KEY-----");
        }

        if (key.Contains("ENCRYPTED", StringComparison.Ordinal))
            throw new IOException($"the key in {keyPath ?? certificatePath} has a password; take that off with 'openssl pkey'");
        try
        {
            var own = X509Certificate2.CreateFromPem(chain[0].ExportCertificatePem(), key);

            // Windows cannot do TLS with a key that is only in memory.
            if (OperatingSystem.IsWindows())
                own = X509CertificateLoader.LoadPkcs12(own.Export(X509ContentType.Pkcs12), null);
            return SslStreamCertificateContext.Create(own, [.. chain.Skip(1)], offline: true);
        }
        catch (Exception error) when (error is CryptographicException or ArgumentException or NotSupportedException)
        {
            throw new IOException(
                $"{keyPath ?? certificatePath} does not have the RSA or ECDSA key of the first certificate in {certificatePath}",
                error);
        }
    }

    /// <summary>Nothing is fetched, or whoever shows a certificate could make us call any address.</summary>
    /// <param name="roots">Null for those of the system.</param>
    public static X509ChainPolicy Trusting(X509Certificate2Collection? roots)
    {
        var policy = new X509ChainPolicy
        {
            TrustMode = roots is null ? X509ChainTrustMode.System : X509ChainTrustMode.CustomRootTrust,
            RevocationMode = X509RevocationMode.NoCheck,
            DisableCertificateDownloads = true,
        };
        policy.CustomTrustStore.AddRange(roots ?? []);
        return policy;
    }

    /// <summary>Why a chain has failed, in words that follow "the certificate".</summary>
    public static string ProblemOf(X509Chain chain)
    {
        X509ChainStatusFlags flags = chain.ChainStatus.Aggregate(X509ChainStatusFlags.NoError, (all, one) => all | one.Status);
        IEnumerable<X509Certificate2> certificates = chain.ChainElements.Select(element => element.Certificate);
        return (flags & Unvouched) != 0 ? "is not from a trusted authority"
            : flags.HasFlag(X509ChainStatusFlags.NotTimeValid)
                ? certificates.Min(each => each.NotAfter) is var end && end < DateTime.Now
                    ? Expired(end)
                    : $"is not valid until {certificates.Max(each => each.NotBefore).ToUniversalTime():u}"
            : flags.HasFlag(X509ChainStatusFlags.NotValidForUsage)
                ? "is not made for this side of TLS; see its extended key usage"
            : $"is not valid: {flags}";
    }

    public static string Expired(DateTime end) => $"expired at {end.ToUniversalTime():u}";

    private static string ReadText(string path)
    {
        try
        {
            return Directory.Exists(path) ? throw new IOException("it is a directory") : File.ReadAllText(path);
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException or ArgumentException)
        {
            string cause = error is FileNotFoundException or DirectoryNotFoundException ? "there is no such file" : error.Message;
            throw new IOException($"cannot read {path}: {cause}", error);
        }
    }
}
