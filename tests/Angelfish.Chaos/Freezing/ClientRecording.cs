using System.Net.Sockets;

namespace Angelfish.Chaos;

/// <summary>Exchanges with a client port. A line is a name, all that the client sent and all that the node answered.</summary>
internal static class ClientRecording
{
    /// <summary>A node that is alone answers these from its log, and so always alike.</summary>
    public static Task<string[]> FollowAsync(HostAndPort node) => Task.WhenAll(
        RecordAsync("follow", node, ClientWire.Preamble(ClientMode.Follow, 0)),
        RecordAsync("follow-from", node, ClientWire.Preamble(ClientMode.Follow, 20)),
        RecordAsync("follow-with-proof", node, ClientWire.Preamble(ClientMode.FollowWithProof, 1)),
        RecordAsync("unknown-mode", node, ClientWire.Preamble((ClientMode)200, 0)));

    /// <summary>The empty transaction makes the node give its receipt and then an error.</summary>
    public static Task<string[]> SubmitAsync(HostAndPort node) => Task.WhenAll(
        RecordAsync("submit", node, [.. ClientWire.Preamble(ClientMode.Submit, 0), 0, 0, 0, 5, .. "hello"u8, 0, 0, 0, 0]),
        RecordAsync("no-preamble", node, [0, 0, 0, 4, .. "bare"u8]));

    private static async Task<string> RecordAsync(string name, HostAndPort node, byte[] request)
    {
        using var client = new TcpClient(node.Host, node.Port);
        using var deadline = new CancellationTokenSource(TimeSpan.FromSeconds(3));
        var answer = new MemoryStream();
        await client.GetStream().WriteAsync(request);
        await client.GetStream().CopyToAsync(answer, deadline.Token).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        return $"{name} {Convert.ToHexStringLower(request)} {Convert.ToHexStringLower(answer.ToArray())}";
    }
}
