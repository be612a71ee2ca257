using System.Net;
using Microsoft.AspNetCore.Http;

namespace Angelfish.Node;

/// <summary>
/// Keeps web pages from using the HTTP port through a visitor's browser. A page that calls us by our address gives itself
/// away by its Origin, and one that has pointed its own name at our address by the Host.
/// </summary>
/// <param name="ownNames">The names of this machine and of the members.</param>
internal sealed class BrowserGuard(NodeSettings settings, IEnumerable<string> ownNames)
{
    /// <summary>Nobody can register a name under these.</summary>
    private static readonly string[] PrivateSuffixes =
        [".localhost", ".localdomain", ".local", ".internal", ".svc", ".home.arpa"];

    private readonly HashSet<string> _names = [.. ownNames.Concat(settings.AllowedHosts).Select(Plain)];

    /// <summary>Why the request is refused, or null.</summary>
    public string? Refusal(HttpRequest request)
    {
        IHeaderDictionary headers = request.Headers;
        string host = Plain(new HostString(headers.Host.ToString()).Host);
        if (!IsOurs(host) && IsFromBrowser(headers))
            return $"the Host {host} is not a name of this node; use its address, or add the name to allowed_hosts";
        if (headers.Origin.ToString() is { Length: > 0 } origin)
        {
            return Allows(origin) || origin.EndsWith($"://{headers.Host}", StringComparison.OrdinalIgnoreCase)
                ? null
                : $"pages from the Origin {origin} may not use this node; to let them, add it to allowed_origins";
        }

        // An image or a script has no Origin. Its page cannot read the answer, but could take up the places of followers.
        return headers["Sec-Fetch-Site"].ToString() is "cross-site" or "same-site" && headers["Sec-Fetch-Dest"] != "document"
            ? "a page of another site may not embed this answer; it can fetch it if it is in allowed_origins"
            : null;
    }

    public bool Allows(string origin) =>
        settings.AllowedOrigins.Any(allowed => allowed == "*" || allowed.Equals(origin, StringComparison.OrdinalIgnoreCase));

    private static string Plain(string name) => name.Trim('[', ']').TrimEnd('.').ToLowerInvariant();

    /// <summary>
    /// A page cannot take these away, and no other program needs a check. Browsers send Sec-Fetch only to secure origins, and
    /// then all of it. Node.js sends Accept-Language with Sec-Fetch-Mode alone.
    /// </summary>
    private static bool IsFromBrowser(IHeaderDictionary headers) =>
        headers.ContainsKey("Origin") || headers.ContainsKey("Sec-Fetch-Site")
        || (headers.ContainsKey("Accept-Language") && !headers.ContainsKey("Sec-Fetch-Mode"));

    private bool IsOurs(string host) =>
        !host.Contains('.', StringComparison.Ordinal) || IPAddress.TryParse(host, out _)
        || _names.Contains(host) || _names.Contains("*")
        || PrivateSuffixes.Any(suffix => host.EndsWith(suffix, StringComparison.Ordinal));
}
