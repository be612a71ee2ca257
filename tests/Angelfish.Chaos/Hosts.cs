using System.Diagnostics;

namespace Angelfish.Chaos;

/// <summary>
/// Under load, what real networks and hosts do to a validator, one event after another. After each, every validator must
/// be linked to all, commit a transaction of its own and call itself fit, with no help.
/// </summary>
internal sealed class Hosts(Cluster cluster, Site site, Clients clients, string binary, Random random)
{
    private const int HangUp = 1;

    /// <summary>Large enough to need datagrams of the full size.</summary>
    private const int ProbeBytes = 20_000;

    private static readonly TimeSpan Patience = TimeSpan.FromSeconds(30);

    private readonly SlowDisk[] _disks = [.. Cluster.All.Select(node => new SlowDisk(cluster.NodeDirectory(node)))];
    private readonly string[][] _launchers = new string[Cluster.Size][];

    /// <summary>Each returns when the fault is over, or is there to stay. It may give what undoes it after the check.</summary>
    private (string Name, Func<int, Task<Func<Task>?>> HappenAsync)[] Events =>
    [
        ("the MTU falls", ShrinkMtuAsync),
        ("large datagrams vanish", SwallowLargeDatagramsAsync),
        ("the address changes", MoveAsync),
        ("a name has other addresses", AddAddressesAsync),
        ("a name does not resolve", LoseNameAsync),
        ("a NAT changes the port", RebindAsync),
        ("one link is cut", CutLinkAsync),
        ("a disk is slow", node => DelayDiskAsync(node, TimeSpan.FromMilliseconds(random.Next(50, 500)))),
        ("a disk hangs", node => DelayDiskAsync(node, TimeSpan.FromHours(1))),
    ];

    public static async Task<string> RunAsync(string binary, int basePort, int count, int seed, params string[] runFlags)
    {
        using var cluster = new Cluster(binary, basePort, ["--segment-bytes", "4MiB", .. runFlags])
        {
            HostOf = Site.ClientHostOf,
        };
        using var site = new Site(cluster.Root);
        await cluster.CreateAsync("--gc-depth", "64", "--hosts", string.Join(',', Cluster.All.Select(Site.NameOf)));
        await site.BuildAsync();
        using var clients = new Clients(cluster, [8, 512, 3000]);
        await new Hosts(cluster, site, clients, binary, new Random(seed)).RunAsync(count);
        await clients.FinishAsync();
        await cluster.KillAsync(Cluster.All);
        await Task.WhenAll(Cluster.All.Select(cluster.VerifyLogAsync));
        return $"{count} events left no validator stuck: all {clients.Receipts} receipts hold at every node";
    }

    private async Task RunAsync(int count)
    {
        foreach (int node in Cluster.All)
        {
            _launchers[node] = [.. site.LauncherOf(node), .. await _disks[node].LauncherAsync(binary)];
            Start(node);
        }

        await AwaitAllAsync("the start");
        var events = Events;
        SortedDictionary<string, List<double>> seconds = new(StringComparer.Ordinal);
        for (int turn = 0; turn < count; turn++)
        {
            if (turn % events.Length == 0)
                random.Shuffle(events);
            (var (name, happenAsync), int node) = (events[turn % events.Length], random.Next(Cluster.Size));
            cluster[node].Signal(HangUp);
            Func<Task>? undoAsync = await happenAsync(node);
            var watch = Stopwatch.StartNew();
            await AwaitAllAsync($"event {turn + 1}, '{name}' at validator {node}");
            seconds[name] = [.. seconds.GetValueOrDefault(name, []), watch.Elapsed.TotalSeconds];
            await (undoAsync?.Invoke() ?? Task.CompletedTask);
            await AwaitAllAsync($"the end of event {turn + 1}, '{name}' at validator {node}");
        }

        Console.WriteLine($"{"seconds until all are well",-28}{"times",6}{"median",8}{"most",8}");
        foreach ((string name, List<double> times) in seconds)
            Console.WriteLine($"{name,-28}{times.Count,6}{times.Order().ElementAt(times.Count / 2),8:F1}{times.Max(),8:F1}");
    }

    private async Task<Func<Task>?> ShrinkMtuAsync(int node)
    {
        await RenewLinksAsync(node);
        await site.SetMtuAsync(node, random.Next(1280, 1440));
        return () => site.SetMtuAsync(node, Site.FullMtu);
    }

    private async Task<Func<Task>?> SwallowLargeDatagramsAsync(int node)
    {
        await RenewLinksAsync(node);
        string[] ends = random.Next(3) switch { 0 => ["saddr"], 1 => ["daddr"], _ => ["saddr", "daddr"] };
        int most = random.Next(1280, 1440);
        await Site.SetRulesAsync([.. ends.Select(end => $"ip {end} {Site.SubnetOf(node)} ip length > {most} drop")]);
        return () => Site.SetRulesAsync();
    }

    private async Task<Func<Task>?> MoveAsync(int node)
    {
        int[] moved = random.Next(3) == 0 ? Cluster.All : [node];
        foreach (int each in moved)
            await site.MoveAsync(each);
        await Task.Delay(random.Next(3000));
        Array.ForEach(moved, each => site.Publish(each, site.AddressOf(each)));
        return null;
    }

    /// <summary>One address is dead, and the other is not its first. It cannot dial, so peers must find it there.</summary>
    private async Task<Func<Task>?> AddAddressesAsync(int node)
    {
        (string dead, string second) = ($"10.77.{node}.250", $"10.77.{node}.251");
        await site.AddAddressAsync(node, second);
        site.Publish(node, dead, second);
        await Site.SetRulesAsync($"ip saddr {site.AddressOf(node)} drop");
        await RestartAsync(node);
        return async () =>
        {
            await Site.SetRulesAsync();
            site.Publish(node, site.AddressOf(node));
            await site.DropAddressAsync(node, second);
        };
    }

    private async Task<Func<Task>?> LoseNameAsync(int node)
    {
        await cluster.KillAsync(node);
        site.Publish(node);
        await RestartAsync(AnotherThan(node));
        await AwaitOthersAsync(node, "a name does not resolve");
        site.Publish(node, site.AddressOf(node));
        Start(node);
        return null;
    }

    private async Task<Func<Task>?> RebindAsync(int node)
    {
        await Site.AddNatAsync(node, port: random.Next(20_000, 30_000));
        return Site.RemoveNatAsync;
    }

    private async Task<Func<Task>?> CutLinkAsync(int node)
    {
        (string one, string other) = (Site.SubnetOf(node), Site.SubnetOf(AnotherThan(node)));
        string[] ways = [$"ip saddr {one} ip daddr {other} drop", $"ip saddr {other} ip daddr {one} drop"];
        await Site.SetRulesAsync(ways[..random.Next(1, 3)]);
        await Task.Delay(Outage());
        await clients.CommitAtAsync(Cluster.All, ProbeBytes, Patience, $"while a link of validator {node} is cut");
        await Site.SetRulesAsync();
        return null;
    }

    private async Task<Func<Task>?> DelayDiskAsync(int node, TimeSpan delay)
    {
        _disks[node].SetDelay(delay);
        await Task.Delay(Outage());
        await AwaitOthersAsync(node, "a disk is slow");
        _disks[node].SetDelay(TimeSpan.Zero);
        return null;
    }

    /// <summary>Now and then longer than a silent link stays open.</summary>
    private int Outage() => random.Next(5) == 0 ? 12_000 : random.Next(500, 3000);

    private int AnotherThan(int node) => (node + random.Next(1, Cluster.Size)) % Cluster.Size;

    /// <summary>New links find the full MTU again, so that they have something to lose.</summary>
    private async Task RenewLinksAsync(int node)
    {
        await RestartAsync(node);
        await AwaitAllAsync($"a restart of validator {node}");
    }

    private async Task RestartAsync(int node)
    {
        await cluster.KillAsync(node);
        Start(node);
    }

    private void Start(int node) => cluster.StartWith(
        node, _launchers[node], "--peer-listen", $"0.0.0.0:{cluster.PeerPort(node)}", "--client-listen",
        $"{cluster.ClientPort(node)}", "--http-listen", $"{cluster.HttpPort(node)}");

    private Task AwaitOthersAsync(int node, string cause) =>
        clients.CommitAtAsync([.. Cluster.All.Except([node])], ProbeBytes, Patience, $"while {cause} at validator {node}");

    private async Task AwaitAllAsync(string cause)
    {
        await clients.CommitAtAsync(Cluster.All, ProbeBytes, Patience, $"after {cause}");
        await cluster.WaitAsync(
            $"all to be linked and fit after {cause}", Cluster.All,
            status => status["peers_connected"] == Cluster.Size - 1 && status.IsFit, (int)Patience.TotalSeconds);
    }
}
