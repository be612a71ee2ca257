using System.Buffers;
using System.Buffers.Binary;
using System.IO.Pipelines;
using System.Text.Json;
using Microsoft.AspNetCore.Http;

namespace Angelfish.Node;

/// <summary>GET /v1/commits: JSON Lines, read from the log as fast as the client takes them.</summary>
internal sealed class CommitsRoute(NodeSetup setup, CommitFeed feed)
{
    private const int FlushBytes = 64 * 1024;
    private const long Most = long.MaxValue / 2;

    public async Task HandleAsync(HttpContext context)
    {
        long first, limit;
        bool follows;
        try
        {
            first = Parameter(context, "from", text => Values.Whole(text, 1, Most), feed.FirstCommit);
            limit = Parameter(context, "limit", text => Values.Whole(text, 0, Most), Most);
            follows = Parameter(context, "follow", Values.Flag, false);
        }
        catch (FormatException error)
        {
            await context.ReplyErrorAsync(StatusCodes.Status400BadRequest, error.Message);
            return;
        }
        using var reader = new CommitReader(setup, feed);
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
        long last = Math.Min(first + limit - 1, follows ? long.MaxValue : feed.Latest.Index);
        await StreamAsync(reader, context.Response.BodyWriter, first, last, context.RequestAborted);
    }

    private static T Parameter<T>(HttpContext context, string name, Func<string, T> read, T fallback)
    {
        try
        {
            return context.Request.Query.TryGetValue(name, out var text) ? read(text.ToString()) : fallback;
        }
        catch (FormatException error)
        {
            throw new FormatException($"{name}: {error.Message}", error);
        }
    }

    private static async Task WriteTransactionsAsync(
        Utf8JsonWriter json, PipeWriter output, ArraySegment<byte> rest, CancellationToken cancel)
    {
        long flushedAt = json.BytesCommitted;
        while (rest.Count > 0)
        {
            int length = BinaryPrimitives.ReadInt32BigEndian(rest);
            json.WriteBase64StringValue(rest.AsSpan(ClientWire.LengthBytes, length));
            rest = rest[(ClientWire.LengthBytes + length)..];
            if (json.BytesCommitted + json.BytesPending - flushedAt < FlushBytes && rest.Count > 0)
                continue;
            json.Flush();
            flushedAt = json.BytesCommitted;
            await output.FlushAsync(cancel);
        }
    }

    private void WriteGone(Utf8JsonWriter json, CommitGoneException gone)
    {
        json.WriteString("error", gone.Message);
        json.WriteNumber("first_commit", feed.FirstCommit);
    }

    /// <summary>At a commit that is gone, the last line says so. A failure inside a commit breaks the connection.</summary>
    private async Task StreamAsync(CommitReader reader, PipeWriter output, long first, long last, CancellationToken cancel)
    {
        using var json = new Utf8JsonWriter(output);
        for (long index = first; index <= last; index++)
        {
            if (feed.Latest.Index < index || output.UnflushedBytes >= FlushBytes)
                await output.FlushAsync(cancel);
            await feed.WaitForAsync(index, cancel);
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

            foreach (ArraySegment<byte> transactions in reader.Payloads())
                await WriteTransactionsAsync(json, output, transactions, cancel);
            CommitJson.End(json);
            output.Write("\n"u8);
        }
        await output.FlushAsync(cancel);
    }
}
