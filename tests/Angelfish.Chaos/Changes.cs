using Angelfish.Runtime;

namespace Angelfish.Chaos;

/// <summary>Under load, four validators become seven and then four others, again and again, with random kills.</summary>
internal sealed class Changes(Cluster cluster, Random? kills)
{
    private const int LoyalRate = 1000;

    private static readonly TimeSpan Quiet = TimeSpan.FromSeconds(1);

    /// <summary>Node 0 is never killed or stopped, so that it shows what a process gathers over all the changes.</summary>
    private static readonly int[][] Cycle = [[0, 1, 2, 3, 4, 5, 6], [4, 5, 6, 7], [4, 5, 6, 7, 0, 1, 2], [0, 1, 2, 3]];

    /// <summary>Timed runs take turns with this one, in which those who stay are always a quorum.</summary>
    private static readonly int[][] OneAtATime = [[0, 1, 2, 4], [0, 1, 2, 4, 5], [0, 1, 2, 4], [0, 1, 2, 3]];

    private static readonly int[] Everyone = [.. Enumerable.Range(0, 8)];

    private readonly HashSet<int> _running = [.. Cluster.All];
    private int[] _members = Cluster.All;
    private int _kills;

    /// <param name="seed">With 0 nobody is killed, and each change is timed.</param>
    public static async Task<string> RunAsync(string binary, int basePort, int count, int seed, int rate, params string[] flags)
    {
        if (count % Cycle.Length != 0)
            throw new FormatException($"the count of changes must be a multiple of {Cycle.Length}");
        using var cluster = new Cluster(binary, basePort, ["--segment-bytes", "4MiB", .. flags]);
        await cluster.InitAsync(garbageDepth: 16);
        foreach (int node in Everyone)
            await cluster.MakeMemberFileAsync(node);
        var changes = new Changes(cluster, seed == 0 ? null : new Random(seed));
        int[][] cycle = seed == 0 ? [.. Cycle, .. OneAtATime] : Cycle;

        // Eight followers would take the cores from a timed run. Its logs are read at the end.
        using var clients = new Clients(cluster, [], followed: seed == 0 ? [] : Everyone);
        await using var load = new SteadyLoad(
            Cluster.All.Select(first => Everyone[first..].Concat(Everyone[..first]).Select(cluster.ClientPort)), clients.Ledger,
            rate);
        List<(long Megabytes, int Files)> sizes = [];
        List<string> waits = [];
        for (int epoch = 1; epoch <= count; epoch++)
        {
            int[] next = cycle[(epoch - 1) % cycle.Length];
            if (seed == 0)
                waits.Add(await changes.TimeChangeAsync(epoch, next, load, clients.Ledger));
            else
                await changes.ChangeAsync(epoch, next);
            if (epoch % Cycle.Length == 0 && cluster[0].Usage() is var (bytes, files))
                sizes.Add((bytes >> 20, files));
        }

        string sent = await load.FinishAsync();
        await clients.FinishAsync();
        await cluster.KillAsync([.. changes._running]);
        await Task.WhenAll(Everyone.Select(cluster.VerifyLogAsync));
        return $"{count} changes and {changes._kills} kills: all {clients.Receipts} receipts hold; {sent}\n" +
            string.Concat(waits) +
            $"MB and open files of one validator after every fourth: {string.Join(' ', sizes)}";
    }

    /// <summary>Each member that stays also has a client that knows no other node. None of those may miss a receipt.</summary>
    private async Task<string> TimeChangeAsync(int epoch, int[] next, SteadyLoad load, Ledger ledger)
    {
        await using var loyal =
            new SteadyLoad(_members.Intersect(next).Select(node => new[] { cluster.ClientPort(node) }), ledger, LoyalRate);
        await Task.Delay(Quiet);
        _ = (load.TakeLongestWait(), loyal.TakeLongestWait());
        await Task.Delay(Quiet);
        (TimeSpan before, int size) = (Clock.Later(load.TakeLongestWait(), loyal.TakeLongestWait()), _members.Length);
        int joiners = next.Except(_members).Count();
        await ChangeAsync(epoch, next);
        await loyal.FinishAsync();
        return loyal.Failed > 0
            ? throw new BreachException($"members that stayed in epoch {epoch} gave no receipt for {loyal.Failed} transactions")
            : $"{size} to {next.Length} members, {joiners} new: " +
                $"the longest wait for a receipt was {before.TotalMilliseconds:0} ms before, " +
                $"{loyal.TakeLongestWait().TotalMilliseconds:0} ms at members that stay, and " +
                $"{load.TakeLongestWait().TotalMilliseconds:0} ms at clients that fail over\n";
    }

    private async Task ChangeAsync(int epoch, int[] next)
    {
        (int[] joiners, int[] leavers) = ([.. next.Except(_members)], [.. _members.Except(next)]);
        string file = await cluster.NextAsync(
            _members[0], epoch,
            [
                .. leavers.SelectMany(node => new[] { "--remove", $"{Array.IndexOf(_members, node)}" }),
                .. joiners.SelectMany(node => new[] { "--add", cluster.MemberFile(node) }),
            ]);
        foreach (int node in joiners)
        {
            await cluster.GiveAsync(node, file);
            if (_running.Add(node))
                cluster.Start(node);
        }

        Task killing = KillAsync();
        foreach (int node in _members)
            await cluster.GiveAsync(node, file);
        await killing;
        await cluster.WaitAsync($"epoch {epoch}", next, status => status["epoch"] == epoch && status.IsFit);
        await cluster.WaitAsync("leave to stop", leavers, status => status["epoch"] == epoch && status.Is("may_stop"));
        foreach (int node in leavers.Where(node => node != 0 && _running.Remove(node)))
            await cluster.StopAsync(node);
        _members = [.. _members.Except(leavers), .. joiners];
        await Task.Delay(300);
    }

    /// <summary>Once or twice in a change: one, two or all but node 0.</summary>
    private async Task KillAsync()
    {
        for (int turn = kills?.Next(1, 3) ?? 0; turn > 0; turn--)
        {
            await Task.Delay(kills!.Next(700));
            int[] victims = [.. _running.Where(node => node != 0)];
            kills.Shuffle(victims);
            victims = kills.Next(8) == 0 ? victims : victims[..kills.Next(1, 3)];
            await cluster.KillAsync(victims);
            cluster.Start(victims);
            _kills += victims.Length;
        }
    }
}
