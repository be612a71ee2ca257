using Angelfish.Node;
using Microsoft.AspNetCore.Http;

namespace Angelfish.Tests;

public class BrowserGuardTests
{
    private const string Browser = "Accept-Language: en";

    [Theory]
    [InlineData(true, "")]
    [InlineData(true, "Host: 127.0.0.1:7002", Browser)]
    [InlineData(true, "Host: [::ffff:10.0.0.1]:7002", Browser)]
    [InlineData(true, "Host: LocalHost.:7002", Browser)]
    [InlineData(true, "Host: member.example.com.:80", Browser)]
    [InlineData(true, "Host: Listed.example.com", Browser)]
    [InlineData(true, "Host: validator_0:7002")]
    [InlineData(true, "Host: angelfish.prod.svc.cluster.local")]
    [InlineData(true, "Host: api.example.com", "X-Forwarded-For: 10.0.0.1")]
    [InlineData(true, "Host: api.example.com", "Forwarded: for=10.0.0.1")]
    [InlineData(false, "Host: angelfish.prod:7002")]
    [InlineData(false, "Host: api.example.com", "Accept-Language: *", "Sec-Fetch-Mode: cors")]
    [InlineData(true, "Host: localhost", "Origin: https://app.example.com", "Sec-Fetch-Site: cross-site")]
    [InlineData(true, "Host: listed.example.com", "Origin: https://listed.example.com")]
    [InlineData(true, "Host: localhost", "Sec-Fetch-Site: cross-site", "Sec-Fetch-Dest: document")]
    public void Scripts_proxies_links_and_allowed_pages_are_served(bool isOnLoopback, params string[] headers) =>
        Assert.Null(Refusal(isOnLoopback, headers));

    [Theory]
    [InlineData("allowed_hosts", true, "Host: rebound.example")]
    [InlineData("allowed_hosts", true, "Host: localhost.rebound.example", Browser)]
    [InlineData("allowed_hosts", true, "Host: 127.0.0.1.rebound.example", Browser)]
    [InlineData("allowed_hosts", true, "Host: rebound.example", Browser, "X-Forwarded-Host: localhost")]
    [InlineData("allowed_hosts", false, "Host: rebound.example", Browser)]
    [InlineData("allowed_hosts", false, "Host: rebound.example", "Sec-Fetch-Site: same-origin", "Sec-Fetch-Mode: cors")]
    [InlineData("allowed_hosts", false, "Host: rebound.example", "Origin: http://rebound.example")]
    [InlineData("allowed_origins", false, "Host: 10.0.0.1", "Origin: https://page.example")]
    [InlineData("allowed_origins", true, "Host: localhost:7002", "Origin: null")]
    [InlineData("allowed_origins", true, "Host: localhost:7002", "Origin: http://localhost:3000")]
    [InlineData("allowed_origins", true, "Host: localhost", "Origin: https://app.example.com.page.example")]
    [InlineData("embed", true, "Host: localhost", "Sec-Fetch-Site: cross-site", "Sec-Fetch-Dest: image")]
    public void Foreign_pages_and_names_are_refused_with_the_cure(string cure, bool isOnLoopback, params string[] headers) =>
        Assert.Contains(cure, Refusal(isOnLoopback, headers));

    [Fact]
    public void A_star_allows_all() =>
        Assert.Null(Refusal(true, ["Host: rebound.example", "Origin: null"], hosts: "*", origins: "*"));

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
        bool isOnLoopback, string[] headers, string hosts = "listed.example.com", string origins = "https://app.example.com")
    {
        var request = new DefaultHttpContext().Request;
        foreach (string[] header in headers.Where(line => line.Length > 0).Select(line => line.Split(": ")))
            request.Headers[header[0]] = header[1];
        var settings = With(With(new NodeSettings(), "allowed_hosts", hosts), "allowed_origins", origins);
        return new BrowserGuard(settings, ["member.example.com"], isOnLoopback).Refusal(request);
    }
}
