using System.Net;
using System.Net.Security;
using System.Net.Sockets;
using System.Security.Authentication;
using System.Text;

namespace Angelfish.Client;

/// <summary>How a client reaches a node: in plain, or over TLS with its credentials.</summary>
internal sealed class NodeDialler
{
    private static readonly TimeSpan OpeningTimeout = TimeSpan.FromSeconds(5);

    /// <summary>What each address of a name has to itself, as in RFC 8305.</summary>
    private static readonly TimeSpan HeadStart = TimeSpan.FromMilliseconds(250);

    /// <exception cref="ArgumentException">The token is not one, or would go in plain.</exception>
    /// <exception cref="IOException">A file of the TLS options cannot be used.</exception>
    public NodeDialler(AngelfishTlsOptions? tls = null, string? token = null)
    {
        (Tls, Token) = (tls, token?.Trim());
        if (Token is not null && CheckToken(Token) is string problem)
            throw new ArgumentException(problem, nameof(token));
        if (Token is not null && tls is null)
            throw new ArgumentException("a token is sent only over TLS; set Tls in the options too", nameof(token));
        tls?.For("localhost");
    }

    public static NodeDialler Plain { get; } = new();

    public AngelfishTlsOptions? Tls { get; }

    public string? Token { get; }

    /// <summary>What is wrong with a token, or null. It must also fit an HTTP header.</summary>
    public static string? CheckToken(string token) =>
        token.Length is > 0 and <= ClientWire.MaxTokenBytes && token.All(character => character is > ' ' and <= '~')
            ? null
            : $"a token has 1 to {ClientWire.MaxTokenBytes} printable ASCII characters, and no spaces";

    /// <summary>Looks the node's name up each time, and tries every address that it has.</summary>
    public Task<NodeConnection> OpenAsync(HostAndPort node, ClientMode mode, long firstCommit, CancellationToken cancel) =>
        OpenAsync(node, node.ResolveAllAsync, mode, firstCommit, cancel);

    public async Task<NodeConnection> OpenAsync(
        HostAndPort node, Func<CancellationToken, Task<IPEndPoint[]>> lookUp, ClientMode mode, long firstCommit,
        CancellationToken cancel)
    {
        using var deadline = CancellationTokenSource.CreateLinkedTokenSource(cancel);
        deadline.CancelAfter(OpeningTimeout);
        IPEndPoint[]? addresses = null;
        try
        {
            addresses = await lookUp(deadline.Token).ConfigureAwait(false);
            return await Race.RunAsync(
                addresses, HeadStart, (address, lost) => OpenAtAsync(node, address, mode, firstCommit, lost), deadline.Token)
                .ConfigureAwait(false);
        }
        catch (SocketException error)
        {
            throw new IOException(
                $"cannot connect to {node}: {error.Message}; is a validator running with that client port?", error);
        }
        catch (OperationCanceledException error) when (!cancel.IsCancellationRequested)
        {
            throw new IOException(
                addresses is null
                    ? $"cannot find the address of '{node.Host}': the resolver did not answer within {OpeningTimeout.Seconds} s"
                    : $"{node} did not answer within {OpeningTimeout.Seconds} s; is it a validator's client port?",
                error);
        }
    }

    private async Task<NodeConnection> OpenAtAsync(
        HostAndPort node, IPEndPoint address, ClientMode mode, long firstCommit, CancellationToken cancel)
    {
        var socket = new Socket(SocketType.Stream, ProtocolType.Tcp) { NoDelay = true };
        Stream? stream = null;
        try
        {
            await socket.ConnectAsync(address, cancel).ConfigureAwait(false);
            stream = new NetworkStream(socket, ownsSocket: true);
            if (Tls is not null)
            {
                var secure = new SslStream(stream);
                stream = secure;
                await SecureAsync(secure, Tls.For(node.Host), node, cancel).ConfigureAwait(false);
            }

            byte[] token = Token is null
                ? []
                : [.. ClientWire.Preamble(ClientMode.Token, Token.Length), .. Encoding.ASCII.GetBytes(Token)];
            var connection = new NodeConnection(socket, stream, node.ToString(), mode);
            await connection.GreetAsync([.. token, .. ClientWire.Preamble(mode, firstCommit)], cancel).ConfigureAwait(false);
            return connection;
        }
        catch
        {
            stream?.Dispose();
            socket.Dispose();
            throw;
        }
    }

    private static async Task SecureAsync(
        SslStream stream, SslClientAuthenticationOptions options, HostAndPort node, CancellationToken cancel)
    {
        try
        {
            await stream.AuthenticateAsClientAsync(options, cancel).ConfigureAwait(false);
        }
        catch (Exception error) when (error is AuthenticationException or IOException)
        {
            string cause = error.GetBaseException().Message.TrimEnd('.');
            throw new IOException($"no TLS with {node}: {cause}{(error is IOException ? "; does it have TLS on?" : "")}", error);
        }
    }
}
