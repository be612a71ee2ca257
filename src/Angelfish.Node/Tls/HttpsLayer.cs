using System.IO.Pipelines;
using System.Net.Security;
using System.Security.Authentication;
using System.Text;
using Microsoft.AspNetCore.Connections;

namespace Angelfish.Node;

/// <summary>TLS for Kestrel, whose own layer needs the generic host and has no limit on handshakes.</summary>
internal sealed class HttpsLayer(TlsFront front, int handshakeLimit, ConnectionDelegate next)
{
    private const string PlainBody = """{"error":"this port speaks TLS; use https://, or --tls"}""" + "\n";

    private static readonly byte[] PlainAnswer = Encoding.ASCII.GetBytes(
        "HTTP/1.1 400 Bad Request\r\nContent-Type: application/json\r\nConnection: close\r\n" +
        $"Content-Length: {PlainBody.Length}\r\n\r\n{PlainBody}");

    private readonly Handshakes _handshakes = new(handshakeLimit);

    public async Task ServeAsync(ConnectionContext context)
    {
        var connection = (HttpConnection)context;
        IDuplexPipe plain = connection.Transport;
        await using var stream = new SslStream(new PipeStream(plain));
        try
        {
            using Handshakes.Place place = await _handshakes.EnterAsync(connection.ConnectionClosed);
            ReadResult start = await plain.Input.ReadAsync(place.Token);
            bool isTls = start.Buffer.FirstSpan is [TlsFront.HandshakeByte, ..];
            plain.Input.AdvanceTo(start.Buffer.Start);
            if (!isTls)
            {
                await plain.Output.WriteAsync(PlainAnswer, place.Token);
                return;
            }

            connection.Credentials = await front.ShakeHandsAsync(stream, place.Token);
        }
        catch (Exception error) when (error is AuthenticationException || Relay.IsEnd(error))
        {
            if (error is AuthenticationException)
                front.WarnOfClient(connection.Client, $"its handshake failed: {error.GetBaseException().Message}");
            return;
        }

        var secure = new Duplex(
            PipeReader.Create(stream, new(leaveOpen: true, useZeroByteReads: true)),
            PipeWriter.Create(stream, new(leaveOpen: true)));
        connection.Transport = secure;
        try
        {
            await next(connection);
            await secure.Output.CompleteAsync();
            await stream.ShutdownAsync();
        }
        catch (Exception error) when (Relay.IsEnd(error))
        {
            // The client has gone first.
        }
        finally
        {
            await secure.Input.CompleteAsync();
            connection.Transport = plain;
        }
    }

    private sealed record Duplex(PipeReader Input, PipeWriter Output) : IDuplexPipe;

    /// <summary>Both halves of a pipe as the one stream that TLS needs.</summary>
    private sealed class PipeStream(IDuplexPipe pipe) : Stream
    {
        private readonly Stream _input = pipe.Input.AsStream(leaveOpen: true);
        private readonly Stream _output = pipe.Output.AsStream(leaveOpen: true);

        public override bool CanRead => true;

        public override bool CanWrite => true;

        public override bool CanSeek => false;

        public override long Length => throw new NotSupportedException();

        public override long Position { get => throw new NotSupportedException(); set => throw new NotSupportedException(); }

        public override ValueTask<int> ReadAsync(Memory<byte> buffer, CancellationToken cancellationToken = default) =>
            _input.ReadAsync(buffer, cancellationToken);

        public override ValueTask WriteAsync(ReadOnlyMemory<byte> buffer, CancellationToken cancellationToken = default) =>
            _output.WriteAsync(buffer, cancellationToken);

        public override Task FlushAsync(CancellationToken cancellationToken) => _output.FlushAsync(cancellationToken);

        public override int Read(byte[] buffer, int offset, int count) => _input.Read(buffer, offset, count);

        public override void Write(byte[] buffer, int offset, int count) => _output.Write(buffer, offset, count);

        public override void Flush() => _output.Flush();

        public override long Seek(long offset, SeekOrigin origin) => throw new NotSupportedException();

        public override void SetLength(long value) => throw new NotSupportedException();
    }
}
