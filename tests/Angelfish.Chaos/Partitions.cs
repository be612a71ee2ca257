using System.Text.RegularExpressions;

namespace Angelfish.Chaos;

/// <summary>
/// 5% packet loss and changing partitions, with payloads larger than the flow-control window. It changes the firewall, so
/// it runs only in a network namespace of its own.
/// </summary>
internal static class Partitions
{
    public static async Task<string> RunAsync(string binary, int basePort, int phases, int seed, params string[] runFlags)
    {
        await Namespaces.RequireNewNetworkAsync();

        // Without segmentation on the interface, one drop would take a whole batch of datagrams.
        await Child.RunAsync("ip", "link", "set", "lo", "up", "mtu", "1500", "gso_max_segs", "1");
        await Child.RunAsync(
            "nft", "add table ip chaos; add chain ip chaos peers { type filter hook input priority 0; }; add counter ip " +
            "chaos lost");
        using var cluster = new Cluster(binary, basePort, ["--window-bytes", "64KiB", .. runFlags]);
        await cluster.InitAsync(garbageDepth: 16);
        using var clients = new Clients(cluster, [8, 512, 200_000]);
        var random = new Random(seed);
        for (int phase = 0; phase < phases; phase++)
        {
            int[] ports = [.. Cluster.All.Select(cluster.PeerPort)];
            random.Shuffle(ports);
            await SetRulesAsync((phase % 3) switch
            {
                0 => [.. Cut(ports[..1], ports[1..]), .. Cut(ports[1..], ports[..1])],
                1 => [.. Cut(ports[..2], ports[2..]), .. Cut(ports[2..], ports[..2])],
                _ => Cut(ports[..1], ports[2..]),
            });

            // Now and then for longer than a link stays open.
            await Task.Delay(phase % 10 == 9 ? 12_000 : random.Next(500, 3000));
            await SetRulesAsync([]);
            await Task.Delay(random.Next(500, 2000));
        }

        await clients.FinishAsync();
        string lost = Regex.Match(await Child.RunAsync("nft", "list counter ip chaos lost"), @"packets (\d+)").Groups[1].Value;
        return lost is "" or "0"
            ? throw new BreachException("no packet was dropped, so the loss was not tested")
            : $"{phases} partitions and {lost} packets lost at random: all {clients.Receipts} receipts hold at every node";
    }

    private static string[] Cut(int[] from, int[] to) =>
        [$"udp sport {{ {string.Join(", ", from)} }} udp dport {{ {string.Join(", ", to)} }} drop"];

    private static Task<string> SetRulesAsync(string[] cuts) => Child.RunAsync(
        "nft",
        "flush chain ip chaos peers; " + string.Concat(
            cuts.Append("meta l4proto udp numgen random mod 100 < 5 counter name lost drop")
                .Select(rule => $"add rule ip chaos peers {rule}; ")));
}
