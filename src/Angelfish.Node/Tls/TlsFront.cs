using System.Net.Security;
using System.Security.Authentication;
using System.Security.Cryptography.X509Certificates;

namespace Angelfish.Node;

/// <summary>TLS and rights for the client and HTTP ports, on the thread pool. It follows changes to its files.</summary>
internal sealed class TlsFront : IDisposable
{
    /// <summary>Every TLS handshake starts with this byte.</summary>
    public const byte HandshakeByte = 0x16;

    private const string CommonNameOid = "2.5.4.3";

    private static readonly TimeSpan Look = TimeSpan.FromSeconds(1);
    private static readonly TimeSpan Notice = TimeSpan.FromDays(14);

    private readonly TlsPaths _paths;
    private readonly Logger _logger;
    private readonly CancellationTokenSource _stopping = new();
    private readonly Lock _warning = new();
    private volatile TlsFiles _files;
    private TaskCompletionSource _looked = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private Throttle _warnings;

    public TlsFront(TlsPaths paths, Logger logger)
    {
        OpenSsl.Require();
        string fingerprint = paths.Fingerprint();
        (_paths, _logger, _files) = (paths, logger, TlsFiles.Read(paths));
        _ = WatchAsync(fingerprint, _stopping.Token);
    }

    public TlsFiles Files => _files;

    /// <summary>Whether the files on the disk could not be used, so that earlier ones are.</summary>
    public bool IsStale { get => Volatile.Read(ref field); private set => Volatile.Write(ref field, value); }

    /// <summary>Any certificate gets through the handshake, so that its owner can then be told what is wrong with it.</summary>
    public async Task<Credentials> ShakeHandsAsync(SslStream stream, CancellationToken cancel)
    {
        (TlsFiles files, ShownCertificate? shown) = (_files, null);
        var options = new SslServerAuthenticationOptions
        {
            ServerCertificateContext = files.Identity,
            EnabledSslProtocols = SslProtocols.Tls12 | SslProtocols.Tls13,
            AllowTlsResume = false,
            ClientCertificateRequired = files.Authorities is not null,
            CertificateChainPolicy = Pem.Trusting(files.Authorities ?? []),
#pragma warning disable CA5359 // What it finds is acted on before anything is served.
            RemoteCertificateValidationCallback = (_, certificate, chain, errors) =>
            {
                shown = certificate is X509Certificate2 own && chain is not null ? Describe(own, chain, errors) : null;
                return true;
            },
#pragma warning restore CA5359
        };
        await stream.AuthenticateAsServerAsync(options, cancel);
        return new Credentials(shown);
    }

    /// <summary>Completes when a client that was let in has lost its right, or its certificate has expired.</summary>
    public async Task<Denial> RevocationAsync(Credentials credentials, Rights anyOf, CancellationToken cancel)
    {
        while (true)
        {
            await Volatile.Read(ref _looked).Task.WaitAsync(cancel);
            if (_files.Check(credentials, anyOf) is Denial denial)
                return denial;
        }
    }

    public void WarnOfClient(string client, string reason)
    {
        lock (_warning)
        {
            if (_warnings.Allows(Clock.Now))
                _logger.Warn($"the client at {client} was refused: {reason}");
            else
                _logger.Debug($"the client at {client} was refused: {reason}");
        }
    }

    public void Dispose() => _stopping.Cancel();

    private static ShownCertificate Describe(X509Certificate2 certificate, X509Chain chain, SslPolicyErrors errors)
    {
        X509Certificate2[] all = [certificate, .. chain.ChainElements.Select(element => element.Certificate)];
        string? name = certificate.SubjectName.EnumerateRelativeDistinguishedNames()
            .FirstOrDefault(part => !part.HasMultipleElements && part.GetSingleElementType().Value == CommonNameOid)
            ?.GetSingleElementValue();
        return new ShownCertificate(
            name ?? "",
            errors != SslPolicyErrors.None ? Pem.ProblemOf(chain) : name is null ? "has no common name" : null,
            all.Min(each => each.NotAfter).ToUniversalTime(), all[^1].RawData);
    }

    private async Task WatchAsync(string fingerprint, CancellationToken stopping)
    {
        using var timer = new PeriodicTimer(Look);
        for (TimeSpan warnAt = Clock.Now; await timer.WaitForNextTickAsync(stopping);)
        {
            if (_paths.Fingerprint() is var present && present != fingerprint)
            {
                (fingerprint, warnAt) = (present, Clock.Now);
                Reload();
            }

            DateTime end = _files.End;
            if (Clock.Now >= warnAt && end - DateTime.UtcNow < Notice)
            {
                warnAt = Clock.Now + TimeSpan.FromDays(1);
                string state = end < DateTime.UtcNow ? Pem.Expired(end) : $"is valid only until {end:u}";
                _logger.Warn($"the certificate in {_paths.Certificate} {state}; renew it");
            }

            Interlocked.Exchange(ref _looked, new(TaskCreationOptions.RunContinuationsAsynchronously)).SetResult();
        }
    }

    private void Reload()
    {
        try
        {
            var files = TlsFiles.Read(_paths);
            if (files.End < DateTime.UtcNow && files.End < _files.End)
                throw new IOException($"the certificate in {_paths.Certificate} {Pem.Expired(files.End)}");
            (_files, IsStale) = (files, false);
            _logger.Info($"the TLS files have changed, and are read again");
        }
        catch (Exception error)
        {
            IsStale = true;
            _logger.Warn($"the TLS files have changed, but the earlier ones stay in use: {error.Message}");
        }
    }
}
