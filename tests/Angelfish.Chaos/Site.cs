namespace Angelfish.Chaos;

/// <summary>
/// A network namespace for each validator, with ours as the router between them, and a hosts file of their own. Peers know a
/// validator by its name. Clients use another address of it, which no fault touches.
/// </summary>
internal sealed class Site(string directory) : IDisposable
{
    public const int FullMtu = 1500;

    private readonly string _hostsFile = Path.Combine(directory, "hosts");
    private readonly string _resolverFile = Path.Combine(directory, "nsswitch.conf");
    private readonly List<Child> _holders = [];
    private readonly int[] _hostNumbers = [.. Cluster.All.Select(_ => 2)];
    private readonly string[][] _published = [.. Cluster.All.Select(_ => Array.Empty<string>())];

    public static string NameOf(int node) => $"v{node}.test";

    public static string ClientHostOf(int node) => $"10.78.{node}.2";

    /// <summary>All the addresses at which peers may ever find the node.</summary>
    public static string SubnetOf(int node) => $"10.77.{node}.0/24";

    public string AddressOf(int node) => $"10.77.{node}.{_hostNumbers[node]}";

    public async Task BuildAsync()
    {
        await Namespaces.RequireNewNetworkAsync();
        await File.WriteAllTextAsync("/proc/sys/net/ipv4/ip_forward", "1");
        await File.WriteAllTextAsync(_resolverFile, "hosts: files\n");
        await Child.RunAsync("nft", "add table ip site; add chain ip site peers { type filter hook forward priority 0; }");
        foreach (int node in Cluster.All)
        {
            _holders.Add(await Namespaces.HoldNetworkAsync());
            await Child.RunAsync(
                "ip", "link", "add", $"to{node}", "up", "type", "veth", "peer", "name", "eth0", "netns", $"{_holders[node].Id}");
            await Child.RunAsync("ip", "address", "add", $"10.77.{node}.1/24", "dev", $"to{node}");
            await Child.RunAsync("ip", "address", "add", $"10.78.{node}.1/24", "dev", $"to{node}");

            // Without segmentation on the interface, the router sees each datagram by itself.
            await IpAsync(node, "link set eth0 up gso_max_segs 1");
            await IpAsync(node, "link set lo up");
            await IpAsync(node, $"address add {ClientHostOf(node)}/24 dev eth0");
            await TakeAddressAsync(node);
            Publish(node, AddressOf(node));
        }
    }

    /// <summary>What runs a command in the node's network, where names come from our hosts file alone.</summary>
    public string[] LauncherOf(int node) =>
    [
        "nsenter", NetworkOf(node), "unshare", "--mount", "sh", "-c",
        """mount --bind "$0" /etc/hosts && mount --bind "$1" /etc/nsswitch.conf && shift && exec "$@" """,
        _hostsFile, _resolverFile,
    ];

    /// <summary>From now on the node's name has these addresses.</summary>
    public void Publish(int node, params string[] addresses)
    {
        _published[node] = addresses;
        File.WriteAllLines(
            _hostsFile, Cluster.All.SelectMany(each => _published[each].Select(address => $"{address} {NameOf(each)}")));
    }

    /// <summary>Gives the node a new address for its old one. Its name stays as it was.</summary>
    public async Task MoveAsync(int node)
    {
        await DropAddressAsync(node, AddressOf(node));
        _hostNumbers[node] = 2 + ((_hostNumbers[node] - 1) % 200);
        await TakeAddressAsync(node);
    }

    /// <summary>The node answers there too, but its own datagrams still leave from its first address.</summary>
    public Task AddAddressAsync(int node, string address) => IpAsync(node, $"address add {address}/32 dev eth0");

    public Task DropAddressAsync(int node, string address) => IpAsync(node, $"address del {address}/32 dev eth0");

    /// <summary>Of the node's own interface, so that its kernel refuses what is larger, and the router's drops it.</summary>
    public async Task SetMtuAsync(int node, int bytes)
    {
        await Child.RunAsync("ip", "link", "set", $"to{node}", "mtu", $"{bytes}");
        await IpAsync(node, $"link set eth0 mtu {bytes}");

        // Kernels remember a path's MTU for minutes.
        foreach (int each in Cluster.All)
            await IpAsync(each, "route flush cache");
    }

    /// <summary>Replaces the router's nftables rules for what passes between validators.</summary>
    public static Task SetRulesAsync(params string[] rules) => Child.RunAsync(
        "nft", "flush chain ip site peers; " + string.Concat(rules.Select(rule => $"add rule ip site peers {rule}; ")));

    /// <summary>The node's datagrams seem to come from this port or one just above, and only answers reach it.</summary>
    public static Task AddNatAsync(int node, int port) => Child.RunAsync(
        "nft",
        $$"""
        table ip outside {
            # A zone of its own, since the kernel remembers the flows of an earlier NAT.
            chain first { type filter hook prerouting priority raw; meta l4proto udp ct zone set {{port}}; }
            chain in { type filter hook forward priority 0; ip daddr {{SubnetOf(node)}} ct direction original drop; }
            chain out {
                type nat hook postrouting priority 100
                ip saddr {{SubnetOf(node)}} meta l4proto udp snat to :{{port}}-{{port + 99}}
            }
        }
        """);

    public static Task RemoveNatAsync() => Child.RunAsync("nft", "delete table ip outside");

    public void Dispose() => _holders.ForEach(holder => holder.Dispose());

    private async Task TakeAddressAsync(int node)
    {
        await AddAddressAsync(node, AddressOf(node));
        await IpAsync(node, $"route replace default via 10.77.{node}.1 dev eth0 onlink src {AddressOf(node)}");
    }

    private string NetworkOf(int node) => $"--net=/proc/{_holders[node].Id}/ns/net";

    private Task<string> IpAsync(int node, string words) =>
        Child.RunAsync("nsenter", [NetworkOf(node), "ip", .. words.Split(' ')]);
}
