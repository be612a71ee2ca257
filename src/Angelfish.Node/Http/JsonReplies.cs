using System.Buffers;
using System.Text.Json;
using Microsoft.AspNetCore.Http;

namespace Angelfish.Node;

internal static class JsonReplies
{
    private const int SliceBytes = 64 << 10;

    public static ReadOnlyMemory<byte> Body(Action<Utf8JsonWriter> writeProperties)
    {
        var body = new ArrayBufferWriter<byte>(1024);
        using (var json = new Utf8JsonWriter(body))
        {
            json.WriteStartObject();
            writeProperties(json);
            json.WriteEndObject();
        }
        body.Write("\n"u8);
        return body.WrittenMemory;
    }

    public static Task ReplyAsync(this HttpContext context, int status, Action<Utf8JsonWriter> writeProperties) =>
        context.ReplyAsync(status, Body(writeProperties));

    public static async Task ReplyAsync(this HttpContext context, int status, ReadOnlyMemory<byte> body)
    {
        HttpResponse response = context.Response;
        (response.StatusCode, response.ContentType, response.ContentLength) = (status, "application/json", body.Length);

        // The server copies all that it is given before it waits for the reader.
        for (int at = 0; at < body.Length; at += SliceBytes)
            await response.Body.WriteAsync(body.Slice(at, Math.Min(SliceBytes, body.Length - at)), context.RequestAborted);
    }

    public static Task ReplyErrorAsync(this HttpContext context, int status, string message) =>
        context.ReplyAsync(status, json => json.WriteString("error", message));
}
