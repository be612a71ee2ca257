using System.Net;
using System.Security.Authentication;
using System.Text.Json;

namespace Angelfish.Cli;

/// <summary>Asks a node's HTTP port. Failures are <see cref="IOException"/>s.</summary>
internal sealed class NodeHttp(HostAndPort node, NodeDialler dialler, TimeSpan? timeout = null) : IDisposable
{
    private readonly HttpClient _client = new(
        new SocketsHttpHandler { UseProxy = false, AllowAutoRedirect = false, SslOptions = dialler.Tls?.For(node.Host) })
    {
        BaseAddress = new Uri($"{(dialler.Tls is null ? "http" : "https")}://{node}/v1/"),
        Timeout = timeout ?? TimeSpan.FromSeconds(10),
        DefaultRequestHeaders =
        {
            Authorization = dialler.Token is null ? null : new("Bearer", dialler.Token),
            Host = dialler.Tls?.ServerName is string name ? (node with { Host = name }).ToString() : null,
        },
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
            using HttpResponseMessage response = await _client.GetAsync(new Uri(path, UriKind.Relative), cancel);
            if (response.StatusCode is not (HttpStatusCode.BadRequest or HttpStatusCode.Unauthorized or HttpStatusCode.Forbidden))
                response.EnsureSuccessStatusCode();
            JsonElement answer = JsonElement.Parse(await response.Content.ReadAsByteArrayAsync(cancel));
            return answer.ValueKind != JsonValueKind.Object ? throw new JsonException("The answer is not an object.")
                : response.IsSuccessStatusCode ? answer
                : throw new IOException(
                    $"{node} refused: {(answer.TryGetProperty("error", out JsonElement cause) ? cause : response.StatusCode)}");
        }
        catch (HttpRequestException error) when (error.HttpRequestError == HttpRequestError.SecureConnectionError)
        {
            Exception cause = error.GetBaseException();
            string hint = cause is AuthenticationException && cause.Message.StartsWith("its ", StringComparison.Ordinal)
                ? ""
                : "; does it have TLS on?";
            throw new IOException($"no TLS with {node}: {cause.Message.TrimEnd('.')}{hint}", error);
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
