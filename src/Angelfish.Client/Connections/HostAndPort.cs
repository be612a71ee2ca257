using System.Globalization;
using System.Net;
using System.Net.Sockets;

namespace Angelfish.Client;

/// <summary>An address as people write it: <c>10.0.0.1:7000</c>, <c>[::1]:7000</c> or <c>name:7000</c>.</summary>
internal sealed record HostAndPort(string Host, int Port)
{
    /// <exception cref="FormatException">The text is no such address.</exception>
    public static HostAndPort Parse(string text)
    {
        text = text.Trim();
        int colon = text.LastIndexOf(':');
        string host = colon > 0 ? text[..colon].Trim() : "";
        bool isBracketed = host is ['[', .., ']'];
        host = isBracketed ? host[1..^1] : host;
        UriHostNameType type = Uri.CheckHostName(host);
        return type != UriHostNameType.Unknown && isBracketed == (type == UriHostNameType.IPv6)
            && ushort.TryParse(
                text.AsSpan(colon + 1), NumberStyles.AllowLeadingWhite, CultureInfo.InvariantCulture, out ushort port)
            && port > 0
                ? new HostAndPort(host.ToLowerInvariant(), port)
                : throw new FormatException(
                    $"'{text}' is not an address; write HOST:PORT with a port from 1 to 65535, as in 127.0.0.1:7001");
    }

    /// <summary>A host without a port. An IPv6 address may have its brackets or not.</summary>
    public static string ParseHost(string text) => Uri.CheckHostName(text = text.Trim().Trim('[', ']')) != UriHostNameType.Unknown
        ? text.ToLowerInvariant()
        : throw new FormatException($"'{text}' is not a host; write a name or an IP address, without a port");

    /// <summary>One address to listen on. Of a name's addresses, IPv4 comes first.</summary>
    public IPEndPoint Resolve() => ResolveAllAsync(CancellationToken.None).GetAwaiter().GetResult()
        .OrderBy(address => address.AddressFamily != AddressFamily.InterNetwork).First();

    /// <summary>Looks the name up afresh, and returns at least one address.</summary>
    public async Task<IPEndPoint[]> ResolveAllAsync(CancellationToken cancel)
    {
        if (IPAddress.TryParse(Host, out IPAddress? literal))
            return [new IPEndPoint(literal, Port)];
        try
        {
            // The system's resolver cannot be cancelled, so it is left behind.
            IPAddress[] addresses = await Dns.GetHostAddressesAsync(Host, cancel).WaitAsync(cancel).ConfigureAwait(false);
            return addresses.Length > 0
                ? [.. addresses.Distinct().Select(address => new IPEndPoint(address, Port))]
                : throw new SocketException((int)SocketError.NoData);
        }
        catch (Exception error) when (error is SocketException or ArgumentException)
        {
            throw new IOException($"cannot find the address of '{Host}': {error.Message}", error);
        }
    }

    public override string ToString() => Host.Contains(':', StringComparison.Ordinal) ? $"[{Host}]:{Port}" : $"{Host}:{Port}";
}
