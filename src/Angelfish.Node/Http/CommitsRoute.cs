using System.Buffers;
using System.Buffers.Binary;
using System.IO.Pipelines;
using System.Text.Json;
using Microsoft.AspNetCore.Http;

namespace Angelfish.Node;

/// <summary>GET /v1/commits: JSON Lines, read from the log as fast as the client takes them.</summary>
internal sealed class CommitsRoute(SharedLog log, CommitFeed feed)
{
    private const int FlushBytes = 32 * 1024;

    public async Task HandleAsync(HttpContext context)
    {
        CommitsQuery query;
        try
        {
            query = CommitsQuery.Read(context.Request.Query);
        }
        catch (FormatException error)
        {
            await context.ReplyErrorAsync(StatusCodes.Status400BadRequest, error.Message);
            return;
        }

        if (query.Ignored.Length > 0)
            context.Response.Headers["Ignored-Parameters"] = string.Join(", ", query.Ignored.Select(Uri.EscapeDataString));
        if (!log.TryEnter())
        {
            await context.ReplyErrorAsync(StatusCodes.Status429TooManyRequests, log.Refusal);
            return;
        }

        try
        {
            HttpConnection.Of(context).IsOwed = true;
            await log.ServeAsync(() => AnswerAsync(context, query));
        }
        finally
        {
            log.Leave();
        }
    }

    private async Task AnswerAsync(HttpContext context, CommitsQuery query)
    {
        long first = query.From ?? feed.FirstCommit;
        var reader = new CommitReader(log);
        try
        {
            if (first <= feed.Latest.Index)
                reader.Read(first);
        }
        catch (CommitGoneException gone)
        {
            await context.ReplyAsync(StatusCodes.Status410Gone, json => WriteGone(json, gone));
            return;
        }

        context.Response.ContentType = "application/x-ndjson";
        await context.Response.StartAsync(context.RequestAborted);
        long last = Math.Min(first + query.Limit - 1, query.Follows ? long.MaxValue : feed.Latest.Index);
        if (context.Request.Method != HttpMethods.Head)
            await StreamAsync(reader, context.Response.BodyWriter, first, last, context.RequestAborted);
    }

    /// <summary>As a task, since a wait for the pipe itself would not come back to the followers' scheduler.</summary>
    private static Task<FlushResult> FlushAsync(PipeWriter output, CancellationToken cancel) =>
        output.FlushAsync(cancel).AsTask();

    private void WriteGone(Utf8JsonWriter json, CommitGoneException gone)
    {
        json.WriteString("error", gone.Message);
        json.WriteNumber("first_commit", feed.FirstCommit);
    }

    /// <summary>At a commit that is gone, the last line says so. A failure inside a commit breaks the connection.</summary>
    private async Task StreamAsync(CommitReader reader, PipeWriter output, long first, long last, CancellationToken cancel)
    {
        using var json = new Utf8JsonWriter(output);
        var transactions = new Base64Transactions(json);
        for (long index = first; index <= last; index++)
        {
            if (feed.Latest.Index < index || output.UnflushedBytes >= FlushBytes)
                await FlushAsync(output, cancel);
            await feed.WaitForAsync(index, cancel);
            await log.GiveWayAsync();
            try
            {
                CommitJson.Begin(json, reader.Read(index));
            }
            catch (CommitGoneException gone)
            {
                json.WriteStartObject();
                WriteGone(json, gone);
                json.WriteEndObject();
                json.Flush();
                output.Write("\n"u8);
                break;
            }

            foreach (ReadOnlyMemory<byte> piece in reader.Vertices.SelectMany(reader.Pieces))
            {
                transactions.Write(piece.Span);
                json.Flush();
                if (output.UnflushedBytes >= FlushBytes)
                    await FlushAsync(output, cancel);
            }

            CommitJson.End(json);
            output.Write("\n"u8);
        }
        await FlushAsync(output, cancel);
    }

    /// <summary>Turns framed transactions, which come in pieces, into JSON strings.</summary>
    private sealed class Base64Transactions(Utf8JsonWriter json)
    {
        private readonly byte[] _prefix = new byte[ClientWire.LengthBytes];
        private int _prefixFilled;
        private int _left;

        public void Write(ReadOnlySpan<byte> piece)
        {
            while (!piece.IsEmpty)
            {
                if (_left == 0 && Streams.Fill(_prefix, ref _prefixFilled, ref piece))
                    (_left, _prefixFilled) = (BinaryPrimitives.ReadInt32BigEndian(_prefix), 0);
                int count = Math.Min(_left, piece.Length);
                if (count > 0)
                    json.WriteBase64StringSegment(piece[..count], isFinalSegment: (_left -= count) == 0);
                piece = piece[count..];
            }
        }
    }
}
