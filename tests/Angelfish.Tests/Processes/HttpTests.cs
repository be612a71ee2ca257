using System.Net.Sockets;
using System.Text;
using System.Text.Json;
using System.Text.RegularExpressions;
using Angelfish.Client;

namespace Angelfish.Tests;

[Collection(nameof(RealProcesses))]
public class HttpTests
{
    [Fact]
    public async Task A_post_waits_for_its_commit_and_says_where_it_stands()
    {
        using var cluster = await TestCluster.Started(4);
        await Task.WhenAll(Enumerable.Range(0, 60).Select(async i =>
        {
            byte[] transaction = Golden.Fill(i, i == 0 ? 1 << 20 : i);
            var (status, body) = await Send(cluster, i % 4, "transactions", new ByteArrayContent(transaction));
            Assert.Equal(200, status);
            var receipt = new Receipt(body.GetProperty("commit").GetInt64(), body.GetProperty("position").GetInt64());
            cluster.Promise(receipt, transaction);
            Assert.Single(await cluster.Commits(i % 4, $"from={receipt.Commit}&limit=1"));
        }));
        await cluster.AssertReceiptsAreTheWholeLog();
        Assert.Equal(3, await cluster.Status(0, "peers_connected"));
        Assert.Empty(await cluster.Commits(0, "from=1000000"));
    }

    [Fact]
    public async Task A_batch_is_taken_whole_or_not_at_all_and_has_a_receipt_for_each()
    {
        using var cluster = await TestCluster.Started(1);
        Task<(int Status, JsonElement Body)> Post(string body) => Send(cluster, 0, "transactions/batch", new StringContent(body));
        static string Of(IEnumerable<byte[]> transactions) => JsonSerializer.Serialize(new { transactions });
        foreach (var (body, code, cause) in new[]
        {
            ("", 400, "not valid JSON"), ("[]", 400, "expected an object"), (Of([]), 400, "no transaction"),
            (Of([[1], []]), 400, "at index 1, the transaction is empty"), (Of([[1]])[..^1], 400, "not valid JSON"),
            (Of([[1]]) + "{}", 400, "not valid JSON"), ("""{"transactions": ["AQ==", "!"]}""", 400, "at index 1"),
            ("""{"transactions": ["AQ=="], "more": 1}""", 400, "and no more"), (Of([new byte[(1 << 20) + 1]]), 400, "too large"),
            (Of(Enumerable.Repeat(new byte[1], 4097)), 400, "at most 4096"), (new string(' ', 3 << 20), 413, "2 MiB"),
        })
        {
            var refusal = await Post(body);
            Assert.Equal((cause, code), (cause, refusal.Status));
            Assert.Contains(cause, refusal.Body.GetProperty("error").GetString());
        }

        byte[][] sent = [.. Enumerable.Range(0, 4096).Select(i => i == 7 ? new byte[1 << 20] : BitConverter.GetBytes(i))];
        var receipts = (await Post(Of(sent))).Body.GetProperty("receipts").EnumerateArray();
        foreach (var (receipt, transaction) in receipts.Zip(sent))
        {
            cluster.Promise(
                new(receipt.GetProperty("commit").GetInt64(), receipt.GetProperty("position").GetInt64()), transaction);
        }

        await cluster.AssertReceiptsAreTheWholeLog();
    }

    [Fact]
    public async Task Each_refusal_has_its_code_and_its_cause()
    {
        using var cluster = await TestCluster.Init(2);
        await cluster.Start([0], "--http-timeout", "200ms");
        async Task Refused(int code, string cause, string route, HttpContent content = null, bool isChunked = false)
        {
            var (status, body) = await Send(cluster, 0, route, content, isChunked);
            Assert.Equal(code, status);
            Assert.Contains(cause, body.GetProperty("error").GetString());
        }

        await Refused(400, "empty", "transactions", new ByteArrayContent([]));
        await Refused(413, "too large", "transactions", new ByteArrayContent(new byte[(1 << 20) + 1]));
        await Refused(413, "too large", "transactions", new ByteArrayContent(new byte[(1 << 20) + 1]), isChunked: true);
        await Refused(504, "not committed yet", "transactions", new ByteArrayContent([1]));
        await Refused(400, "from: expected a whole number from 1", "commits?from=0");
        await Refused(400, "follow: expected true or false", "commits?follow=perhaps");
        await Refused(400, "the parameter form is not known; did you mean from?", "commits?form=50");
        await Refused(405, "takes POST", "transactions");
        await Refused(404, "GET /v1/status", "nothing");

        await cluster.Start([1]);
        await Wait.Until(async () => await cluster.Status(1, "committed_transactions") == 1);
    }

    [Fact]
    public async Task HEAD_answers_as_GET_does_without_a_body_and_an_unfit_node_is_alive()
    {
        using var cluster = await TestCluster.Init(2);
        await cluster.Start([0]);
        foreach (var (route, code) in new[]
        {
            ("../livez", 200), ("../healthz", 503), ("../metrics", 200), ("status", 200), ("checkpoint", 404),
            ("commits?follow=true", 200), ("commits?from=0", 400), ("transactions", 405),
        })
        {
            using var request = new HttpRequestMessage(HttpMethod.Head, cluster.Url(0, route));
            using var response = await cluster.Http.SendAsync(request);
            Assert.Equal((route, code, ""), (route, (int)response.StatusCode, await response.Content.ReadAsStringAsync()));
        }
    }

    [Fact]
    public async Task The_status_and_the_metrics_have_the_version_and_an_ignored_parameter_is_named()
    {
        using var cluster = await TestCluster.Started(1);
        var status = await cluster.Status(0);
        var (version, revision) = (status.GetProperty("version").GetString(), status.GetProperty("revision").GetString());
        Assert.StartsWith($"angelfish {version}, commit {revision},", await Cli.Succeeds("--version"));
        Assert.Contains(
            $"angelfish_build_info{{version=\"{version}\",revision=\"{revision}\"}} 1",
            await cluster.Http.GetStringAsync(cluster.Url(0, "../metrics")));

        using var response = await cluster.Http.GetAsync(cluster.Url(0, "commits?_=17&a%0D%0Ab=1"));
        Assert.Equal("_, a%0D%0Ab", response.EnsureSuccessStatusCode().Headers.GetValues("Ignored-Parameters").Single());
    }

    [Fact]
    public async Task A_web_page_commits_and_reads_nothing_unless_it_is_allowed()
    {
        using var cluster = await TestCluster.Started(1, "--allowed-origins", "HTTPS://App.example:443/", "--log-level", "debug");
        async Task<string> Ask(string head, int port = 2)
        {
            using var client = new TcpClient("127.0.0.1", cluster.BasePort + port);
            using var answer = new StreamReader(client.GetStream());
            await client.GetStream().WriteAsync(
                Encoding.ASCII.GetBytes($"{head}\r\nConnection: close\r\nContent-Length: 5\r\n\r\n\0\0\0\u0001x"));
            return port == 2 ? await answer.ReadToEndAsync().WaitAsync(Wait.Limit) : "";
        }

        const string Post = "POST /v1/transactions HTTP/1.1\r\nHost: localhost\r\nOrigin: ";
        Assert.Matches("(?s)^HTTP/1.1 403.*allowed_origins", await Ask(Post + "https://page.example"));
        Assert.Matches(
            "(?s)^HTTP/1.1 403.*allowed_hosts",
            await Ask("GET /v1/commits HTTP/1.1\r\nHost: rebound.example\r\nX-Forwarded-For: 10.0.0.1\r\nAccept-Language:"));
        await Ask(Post + "https://page.example", port: 1);
        await Wait.Until(() => cluster[0].Errors.Contains("was refused: it speaks HTTP"), cluster.Logs);
        await Wait.Until(() => Regex.IsMatch(cluster[0].Errors, @"debug client \d+ came from 127\.0\.0\.1:\d+"), cluster.Logs);

        Assert.StartsWith("HTTP/1.1 200", await Ask("GET /v1/status HTTP/1.0"));
        Assert.Matches(
            @"(?s)^HTTP/1.1 204.*Access-Control-Allow-Origin: \*",
            await Ask(Post.Replace("POST", "OPTIONS") + "https://app.example"));
        Assert.Matches(@"(?s)^HTTP/1.1 200.*Access-Control-Allow-Origin: \*", await Ask(Post + "https://app.example"));
        Assert.Equal(1, await cluster.Status(0, "committed_transactions"));
    }

    private static async Task<(int Status, JsonElement Body)> Send(
        TestCluster cluster, int node, string route, HttpContent content, bool isChunked = false)
    {
        using var request = new HttpRequestMessage(
            content is null ? HttpMethod.Get : HttpMethod.Post, cluster.Url(node, route))
        { Content = content };
        request.Headers.TransferEncodingChunked = isChunked;
        using var response = await cluster.Http.SendAsync(request);
        return ((int)response.StatusCode, JsonElement.Parse(await response.Content.ReadAsStringAsync()));
    }
}
