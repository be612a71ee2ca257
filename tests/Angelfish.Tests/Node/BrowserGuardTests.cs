using Angelfish.Node;
using Microsoft.AspNetCore.Http;

namespace Angelfish.Tests;

public class BrowserGuardTests
{
    private const string Browser = "Accept-Language: en";

    [Theory]
    [InlineData("")]
    [InlineData("Host: 127.0.0.1:7002", Browser)]
    [InlineData("Host: [::ffff:10.0.0.1]:7002", Browser)]
    [InlineData("Host: LocalHost.:7002", Browser)]
    [InlineData("Host: member.example.com.:80", Browser)]
    [InlineData("Host: Listed.example.com", Browser)]
    [InlineData("Host: validator_0:7002")]
    [InlineData("Host: angelfish.prod.svc.cluster.local")]
    [InlineData("Host: api.example.com", "X-Forwarded-For: 10.0.0.1")]
    [InlineData("Host: api.example.com")]
    [InlineData("Host: angelfish.prod:7002")]
    [InlineData("Host: api.example.com", "Accept-Language: *", "Sec-Fetch-Mode: cors")]
    [InlineData("Host: localhost", "Origin: https://app.example.com", "Sec-Fetch-Site: cross-site")]
    [InlineData("Host: listed.example.com", "Origin: https://listed.example.com")]
    [InlineData("Host: localhost", "Sec-Fetch-Site: cross-site", "Sec-Fetch-Dest: document")]
    public void Scripts_proxies_links_and_allowed_pages_are_served(params string[] headers) =>
        Assert.Null(Refusal(headers));

    [Theory]
    [InlineData("allowed_hosts", "Host: localhost.rebound.example", Browser)]
    [InlineData("allowed_hosts", "Host: 127.0.0.1.rebound.example", Browser)]
    [InlineData("allowed_hosts", "Host: rebound.example", Browser, "X-Forwarded-Host: localhost")]
    [InlineData("allowed_hosts", "Host: rebound.example", Browser)]
    [InlineData("allowed_hosts", "Host: rebound.example", "Sec-Fetch-Site: same-origin", "Sec-Fetch-Mode: cors")]
    [InlineData("allowed_hosts", "Host: rebound.example", "Origin: http://rebound.example")]
    [InlineData("allowed_origins", "Host: 10.0.0.1", "Origin: https://page.example")]
    [InlineData("allowed_origins", "Host: localhost:7002", "Origin: null")]
    [InlineData("allowed_origins", "Host: localhost:7002", "Origin: http://localhost:3000")]
    [InlineData("allowed_origins", "Host: localhost", "Origin: https://app.example.com.page.example")]
    [InlineData("embed", "Host: localhost", "Sec-Fetch-Site: cross-site", "Sec-Fetch-Dest: image")]
    public void Foreign_pages_and_names_are_refused_with_the_cure(string cure, params string[] headers) =>
        Assert.Contains(cure, Refusal(headers));

    [Fact]
    public void A_star_allows_all() =>
        Assert.Null(Refusal(["Host: rebound.example", "Origin: null"], hosts: "*", origins: "*"));

    [Theory]
    [InlineData("allowed_origins", "app.example.com")]
    [InlineData("allowed_origins", "localhost:3000")]
    [InlineData("allowed_origins", "https://app.example.com/page")]
    [InlineData("allowed_hosts", "https://api.example.com")]
    public void An_entry_that_could_never_match_is_an_error(string key, string text) =>
        Assert.Contains(text, Assert.Throws<FormatException>(() => With(new NodeSettings(), key, text)).Message);

    private static NodeSettings With(NodeSettings settings, string key, string text) =>
        NodeSettings.All.Single(setting => setting.Key == key).Apply(settings, text);

    private static string Refusal(
        string[] headers, string hosts = "listed.example.com", string origins = "https://app.example.com")
    {
        var request = new DefaultHttpContext().Request;
        foreach (string[] header in headers.Where(line => line.Length > 0).Select(line => line.Split(": ")))
            request.Headers[header[0]] = header[1];
        var settings = With(With(new NodeSettings(), "allowed_hosts", hosts), "allowed_origins", origins);
        return new BrowserGuard(settings, ["member.example.com"]).Refusal(request);
    }
}
