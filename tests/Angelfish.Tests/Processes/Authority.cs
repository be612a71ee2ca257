using System.Net;
using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates;

namespace Angelfish.Tests;

/// <summary>A certificate authority for one test, whose files are in its directory.</summary>
internal sealed class Authority
{
    private readonly X509Certificate2 _own;
    private readonly string _directory;
    private readonly string _chain;

    public Authority(string directory, string name, Authority parent = null)
    {
        using var key = ECDsa.Create(ECCurve.NamedCurves.nistP256);
        var request = new CertificateRequest($"CN={name}", key, HashAlgorithmName.SHA256);
        request.CertificateExtensions.Add(X509BasicConstraintsExtension.CreateForCertificateAuthority());
        _own = parent is null
            ? request.CreateSelfSigned(DateTimeOffset.UtcNow.AddDays(-9), DateTimeOffset.UtcNow.AddDays(99))
            : request.Create(parent._own, parent._own.NotBefore, parent._own.NotAfter, [1]).CopyWithPrivateKey(key);
        (_directory, _chain) = (directory, parent is null ? "" : _own.ExportCertificatePem() + "\n");
        File.WriteAllText(Root = Path.Combine(directory, $"{name}.pem"), _own.ExportCertificatePem());
    }

    public string Root { get; }

    /// <summary>Returns a file with the certificate, its chain and its key. An earlier one of that name is replaced.</summary>
    public string Issue(string name, double days = 30, X509Extension extension = null)
    {
        using var key = ECDsa.Create(ECCurve.NamedCurves.nistP256);
        var request = new CertificateRequest($"CN={name}", key, HashAlgorithmName.SHA256);
        var names = new SubjectAlternativeNameBuilder();
        names.AddIpAddress(IPAddress.Loopback);
        names.AddIpAddress(IPAddress.Parse("10.9.0.1"));
        request.CertificateExtensions.Add(extension ?? names.Build());
        using var certificate = request.Create(
            _own, DateTimeOffset.UtcNow.AddDays(-8), DateTimeOffset.UtcNow.AddDays(days), RandomNumberGenerator.GetBytes(8));
        string path = Path.Combine(_directory, $"{name}.pem");
        File.WriteAllText(path + ".new", $"{certificate.ExportCertificatePem()}\n{_chain}{key.ExportPkcs8PrivateKeyPem()}\n");
        File.Move(path + ".new", path, overwrite: true);
        return path;
    }
}
