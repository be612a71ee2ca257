using System.Net.Security;
using System.Net.Sockets;
using System.Security.Authentication;
using System.Text;

namespace Angelfish.Node;

/// <summary>
/// The client port with TLS. A client that has shown its right is joined to the ingress loop by a socket pair, and is from then
/// on like any other.
/// </summary>
internal sealed class TlsClientPort(Socket port, TlsFront front, IngressRole ingress, ClientLimits limits) : IDisposable
{
    private readonly Handshakes _handshakes = new(limits.Handshakes);
    private readonly CancellationTokenSource _stopping = new();
    private int _relays;

    public void Start() => _ = Task.Run(AcceptAsync);

    public void Dispose()
    {
        lock (_stopping)
            _stopping.Cancel();
    }

    /// <summary>The connection ends once the client has read why, or its time is up.</summary>
    private static async Task RefuseAsync(Stream stream, string reason, CancellationToken cancel)
    {
        var reply = new byte[ClientWire.MaxErrorBytes];
        await stream.WriteAsync(reply.AsMemory(0, ClientWire.WriteError(reply, reason, ReplyKind.Denied)), cancel);
        await stream.ReadAtLeastAsync(new byte[4096], 4096, throwOnEndOfStream: false, cancel);
    }

    private static async Task<ClientOpening.Kind> ReadAsync(SslStream stream, ClientOpening opening, CancellationToken cancel)
    {
        opening.Reset();
        ClientOpening.Kind kind;
        do
        {
            Memory<byte> lacking = opening.Lacking;
            await stream.ReadExactlyAsync(lacking, cancel);
            kind = opening.OnRead(lacking.Length);
        }
        while (kind == ClientOpening.Kind.Unfinished);
        return kind;
    }

    /// <summary>Whatever is not known to need less must have the right to submit.</summary>
    private static Rights RightFor(ClientMode mode) => mode switch
    {
        _ when mode.Follows() => Rights.Follow,
        ClientMode.Status => Rights.All,
        _ => Rights.Submit,
    };

    private async Task AcceptAsync()
    {
        while (!_stopping.IsCancellationRequested)
        {
            Socket? socket = null;
            try
            {
                socket = await port.AcceptAsync(_stopping.Token);
                Handshakes.Place place = await _handshakes.EnterAsync(_stopping.Token);
                _ = Task.Run(() => ServeAsync(socket, place));
            }
            catch (Exception error) when (Relay.IsEnd(error))
            {
                socket?.Dispose();
                if (error is SocketException)
                    front.WarnOfClient("the TLS port", $"it cannot be accepted now: {error.Message}");
                await Task.Delay(100);
            }
        }
    }

    private async Task ServeAsync(Socket socket, Handshakes.Place place)
    {
        string client = "an unknown address";
        SslStream? stream = null;
        try
        {
            Admitted? admitted;
            using (place)
            {
                (client, socket.NoDelay, socket.Blocking) = (socket.RemoteEndPoint?.ToString() ?? client, true, true);
                var plain = new NetworkStream(socket);
                var first = new byte[1];
                if (await socket.ReceiveAsync(first, SocketFlags.Peek, place.Token) == 0)
                    return;
                if (first[0] != TlsFront.HandshakeByte)
                {
                    front.WarnOfClient(client, "it does not speak TLS");
                    await RefuseAsync(
                        plain, "this port speaks TLS; turn that on in the client, with --ca or the option Tls", place.Token);
                    return;
                }

                stream = new SslStream(plain);
                admitted = await AdmitAsync(stream, client, place.Token);
            }

            if (admitted is not null)
                await RelayAsync(stream, client, admitted);
        }
        catch (AuthenticationException error)
        {
            front.WarnOfClient(client, $"its handshake failed: {error.GetBaseException().Message}");
        }
        catch (Exception error) when (Relay.IsEnd(error))
        {
            // The client has gone or has given way, or the node is stopping.
        }
        finally
        {
            socket.Dispose();
            stream?.Dispose();
        }
    }

    private async Task<Admitted?> AdmitAsync(SslStream stream, string client, CancellationToken cancel)
    {
        Credentials credentials = await front.ShakeHandsAsync(stream, cancel);
        var opening = new ClientOpening();
        (ClientMode mode, long number) = await ReadModeAsync();
        if (mode == ClientMode.Token && number <= ClientWire.MaxTokenBytes)
        {
            var token = new byte[number];
            await stream.ReadExactlyAsync(token, cancel);
            credentials = credentials with { TokenHash = AccessFile.HashOf(Encoding.UTF8.GetString(token)) };
            (mode, _) = await ReadModeAsync();
        }

        if (front.Files.Check(credentials, RightFor(mode)) is not Denial denial)
            return new Admitted(credentials, RightFor(mode), opening.Bytes.ToArray());
        front.WarnOfClient(client, denial.Reason);
        await RefuseAsync(stream, denial.Reason, cancel);
        return null;

        async Task<(ClientMode, long)> ReadModeAsync() =>
            await ReadAsync(stream, opening, cancel) == ClientOpening.Kind.Preamble
            && ClientWire.TryReadPreamble(opening.Bytes, out ClientMode read, out long first)
                ? (read, first)
                : default;
    }

    private async Task RelayAsync(SslStream stream, string client, Admitted admitted)
    {
        using var ended = CancellationTokenSource.CreateLinkedTokenSource(_stopping.Token);
        try
        {
            // A few more than the loop has places for, so that they make idle ones give way.
            if (Interlocked.Increment(ref _relays) > limits.Clients + limits.Followers + limits.Handshakes
                || ingress.Arrivals >= limits.Handshakes)
            {
                var reply = new byte[ClientWire.MaxErrorBytes];
                await stream.WriteAsync(
                    reply.AsMemory(0, ClientWire.WriteError(reply, $"this node is at its limit of {limits.Clients} clients")));
                return;
            }

            using Socket near = Join();
            await near.SendAsync(admitted.Opening, ended.Token);
            Task relaying = Relay.RunAsync(stream, near, ended.Token);
            Task<Denial> revocation = front.RevocationAsync(admitted.Credentials, admitted.Right, ended.Token);
            if (await Task.WhenAny(relaying, revocation) == revocation && revocation.IsCompletedSuccessfully)
                front.WarnOfClient(client, revocation.Result.Reason);
            await ended.CancelAsync();
            await relaying;
        }
        finally
        {
            Interlocked.Decrement(ref _relays);
        }
    }

    /// <summary>Nothing reaches the loop after our end, since it goes next.</summary>
    private Socket Join()
    {
        lock (_stopping)
        {
            _stopping.Token.ThrowIfCancellationRequested();
            (Socket near, int far) = Relay.CreatePair();
            ingress.Admit(far);
            return near;
        }
    }

    private sealed record Admitted(Credentials Credentials, Rights Right, byte[] Opening);
}
