using System.IO.Pipelines;
using Angelfish.Node;
using Microsoft.AspNetCore.Http;

namespace Angelfish.Tests;

public class JsonRepliesTests
{
    /// <summary>The server's buffer is such a pipe.</summary>
    [Fact]
    public async Task A_long_reply_is_not_copied_for_a_client_that_does_not_read_it()
    {
        var pipe = new Pipe();
        var context = new DefaultHttpContext { Response = { Body = pipe.Writer.AsStream() } };
        byte[] body = new byte[(4 << 20) + 1];
        new Random(1).NextBytes(body);
        Task replying = context.ReplyAsync(StatusCodes.Status200OK, body);

        ReadResult waiting = await pipe.Reader.ReadAsync();
        Assert.InRange(waiting.Buffer.Length, 1, 128 << 10);
        pipe.Reader.AdvanceTo(waiting.Buffer.Start);

        byte[] read = new byte[body.Length];
        await pipe.Reader.AsStream().ReadExactlyAsync(read);
        await replying;
        Assert.Equal(body, read);
    }
}
