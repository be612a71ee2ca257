using System.Text.Json;

namespace Angelfish.Cli;

/// <summary>Asks a node's HTTP port. Failures are <see cref="IOException"/>s.</summary>
internal sealed class NodeHttp(HostAndPort node, TimeSpan? timeout = null) : IDisposable
{
    private readonly HttpClient _client = new(new SocketsHttpHandler { UseProxy = false, AllowAutoRedirect = false })
    {
        BaseAddress = new Uri($"http://{node}/v1/"),
        Timeout = timeout ?? TimeSpan.FromSeconds(10),
    };

    public Task<JsonElement> StatusAsync(CancellationToken cancel) => GetAsync("status", cancel);

    public async Task<string> ChainHashAsync(long commitIndex, CancellationToken cancel) =>
        (await GetAsync($"commits?from={commitIndex}&limit=1", cancel)).GetProperty("chain_hash").ToString();

    public Task ScrapeAsync(CancellationToken cancel) => _client.GetByteArrayAsync(new Uri("/metrics", UriKind.Relative), cancel);

    public void Dispose() => _client.Dispose();

    private async Task<JsonElement> GetAsync(string path, CancellationToken cancel)
    {
        try
        {
            JsonElement answer = JsonElement.Parse(await _client.GetByteArrayAsync(new Uri(path, UriKind.Relative), cancel));
            return answer.ValueKind == JsonValueKind.Object ? answer : throw new JsonException("The answer is not an object.");
        }
        catch (Exception error)
            when (error is HttpRequestException or JsonException or TaskCanceledException && !cancel.IsCancellationRequested)
        {
            throw new IOException(
                $"no answer from {node}: {error.GetBaseException().Message.TrimEnd('.')}; is a validator running with " +
                $"that HTTP port?", error);
        }
    }
}
