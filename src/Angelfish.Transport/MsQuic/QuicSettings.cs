using System.Formats.Asn1;
using System.Net;
using System.Net.Quic;
using System.Net.Security;
using System.Runtime.Versioning;
using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates;
using Angelfish.Runtime;

namespace Angelfish.Transport.MsQuic;

/// <summary>The TLS and QUIC settings of our connections, the same as those of the default transport.</summary>
[SupportedOSPlatform("linux")]
internal sealed class QuicSettings : IDisposable
{
    private static readonly List<SslApplicationProtocol> Protocols = [new("angelfish")];

    private readonly TransportOptions _options;
    private readonly X509Certificate2 _certificate;
    private readonly SslStreamCertificateContext _context;
    private readonly PathSettings _paths = new();

    public QuicSettings(TransportOptions options, Logger logger)
    {
        _options = options;
        using ECDsa key = Import(options.Key);
        // Only the key in the certificate is ever looked at, so its name and dates are fixed.
        _certificate = new CertificateRequest("CN=angelfish", key, HashAlgorithmName.SHA256)
            .CreateSelfSigned(DateTimeOffset.UnixEpoch, DateTimeOffset.UnixEpoch.AddYears(1000));
        _context = SslStreamCertificateContext.Create(_certificate, null, offline: true);
        if (!_paths.TryApply(Dial(options.Listen.Address, options.Listen, () => { }), Accept(() => { })))
            logger.Warn($"msquic cannot be set up to survive a fall of a path's MTU; use the ngtcp2 transport");
    }

    /// <summary>The framework builds a chain before it asks us, and must not fetch what a stranger's certificate names.</summary>
    private static X509ChainPolicy NoDownloads => new()
    {
        DisableCertificateDownloads = true,
        RevocationMode = X509RevocationMode.NoCheck,
        TrustMode = X509ChainTrustMode.CustomRootTrust,
    };

    /// <summary>The member whose pinned key is in the certificate, or -1.</summary>
    public int Identify(X509Certificate? certificate)
    {
        try
        {
            byte[] key = (certificate as X509Certificate2)?.PublicKey.ExportSubjectPublicKeyInfo() ?? [];
            return _options.Peers.ToList().FindIndex(peer => peer.LinkKey.AsSpan().SequenceEqual(key));
        }
        catch (CryptographicException)
        {
            return -1;
        }
    }

    /// <param name="onStranger">Told of each handshake whose key is no member's.</param>
    public QuicListenerOptions Listener(IPEndPoint address, int backlog, Action<IPEndPoint> onStranger) => new()
    {
        ListenEndPoint = address,
        ApplicationProtocols = Protocols,
        ListenBacklog = backlog,
        ConnectionOptionsCallback =
            (connection, _, _) => ValueTask.FromResult(Accept(() => onStranger(connection.RemoteEndPoint))),
    };

    public QuicClientConnectionOptions Dial(IPAddress from, IPEndPoint to, Action onStranger) =>
        Common(new QuicClientConnectionOptions
        {
            RemoteEndPoint = to,
            LocalEndPoint = OwnAddress.IsEvery(from) ? null : new IPEndPoint(from, 0),
            ClientAuthenticationOptions = new SslClientAuthenticationOptions
            {
                ApplicationProtocols = Protocols,
                ClientCertificateContext = _context,
                CertificateChainPolicy = NoDownloads,
                RemoteCertificateValidationCallback = Pinned(onStranger),
            },
        });

    public void Dispose()
    {
        _paths.Dispose();
        _certificate.Dispose();
    }

    /// <summary>GnuTLS writes the scalar as it would a signed integer, and the framework takes only exactly 32 bytes.</summary>
    private static ECDsa Import(LinkKey key)
    {
        AsnReader wrapper = new AsnReader(key.Secret, AsnEncodingRules.BER).ReadSequence();
        (_, _) = (wrapper.ReadInteger(), wrapper.ReadSequence());
        AsnReader secret = new AsnReader(wrapper.ReadOctetString(), AsnEncodingRules.BER).ReadSequence();
        _ = secret.ReadInteger();
        byte[] scalar = [.. new byte[32], .. secret.ReadOctetString()];
        return ECDsa.Create(new ECParameters
        {
            Curve = ECCurve.NamedCurves.nistP256,
            D = scalar[^32..],
            Q = new ECPoint { X = key.Public[^64..^32], Y = key.Public[^32..] },
        });
    }

    private QuicServerConnectionOptions Accept(Action onStranger) => Common(new QuicServerConnectionOptions
    {
        ServerAuthenticationOptions = new SslServerAuthenticationOptions
        {
            ApplicationProtocols = Protocols,
            ServerCertificateContext = _context,
            ClientCertificateRequired = true,
            CertificateChainPolicy = NoDownloads,
            RemoteCertificateValidationCallback = Pinned(onStranger),
        },
    });

    private RemoteCertificateValidationCallback Pinned(Action onStranger) => (_, certificate, _, _) =>
    {
        bool isMember = Identify(certificate) >= 0;
        if (!isMember)
            onStranger();
        return isMember;
    };

    private T Common<T>(T options)
        where T : QuicConnectionOptions
    {
        // msquic takes only powers of two, and has one window for all streams of a kind.
        int window = 1 << int.Log2(_options.BulkWindowBytes);
        (options.DefaultCloseErrorCode, options.DefaultStreamErrorCode) = ((long)CloseCode.Stopping, (long)CloseCode.Stopping);
        (options.MaxInboundUnidirectionalStreams, options.MaxInboundBidirectionalStreams) = (2, 0);
        (options.IdleTimeout, options.HandshakeTimeout) = (_options.IdleTimeout, _options.HandshakeTimeout);
        options.KeepAliveInterval = _options.KeepAlive;
        options.InitialReceiveWindowSizes = new QuicReceiveWindowSizes
        {
            UnidirectionalStream = window,
            Connection = (int)Math.Min(2L * window, 1 << 30),
        };
        return options;
    }
}
