using System.Text.Json;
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
        await Refused(405, "takes POST", "transactions");
        await Refused(404, "GET /v1/status", "nothing");

        await cluster.Start([1]);
        await Wait.Until(async () => await cluster.Status(1, "committed_transactions") == 1);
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
