using System.Collections.Concurrent;
using System.Diagnostics;
using Angelfish.Client.Verification;

namespace Angelfish.Chaos;

/// <summary>
/// An application adds to a counter, with no retry code, while the nodes fail in turn and one replays what has been ordered. It
/// changes the firewall, so it runs only in a network namespace of its own.
/// </summary>
internal static class Counter
{
    private const int Steps = 100;

    private static readonly byte[] AddOne = [.. "add 1"u8];
    private static readonly byte[] End = [.. "end"u8];

    private enum Fault
    {
        Killed,
        Frozen,
        CutOff,
        Drained,
    }

    /// <param name="faults">Sixteen give each node each kind.</param>
    public static async Task<string> RunAsync(string binary, int basePort, int adds, int faults)
    {
        await Namespaces.RequireNewNetworkAsync();
        await Child.RunAsync("ip", "link", "set", "lo", "up");
        await Child.RunAsync("nft", "add table ip chaos; add chain ip chaos peers { type filter hook input priority 0; }");
        using var cluster = new Cluster(binary, basePort);
        await cluster.InitAsync(garbageDepth: 16);
        using var over = new CancellationTokenSource();
        Task<long>[] replicas = [.. Cluster.All.Select(node => CountAsync(cluster, node, over.Token))];
        Task<long> replaying = ReplayAsync(cluster, over.Token);
        await using AngelfishClient client = await AngelfishClient.ConnectAsync(NodesFrom(cluster, 0));
        var longest = new TimeSpan[Enum.GetValues<Fault>().Length];
        for (int turn = 0; turn < faults; turn++)
        {
            (int node, var fault) = (turn % Cluster.Size, (Fault)((turn + (turn / Cluster.Size)) % longest.Length));
            Task<TimeSpan> adding = AddAsync(client, (int)(((turn + 1L) * adds / faults) - ((long)turn * adds / faults)));
            await Task.Delay(300);

            // It lasts until all of this turn's additions have their receipts, so those must come from the other nodes.
            Func<Task> heal = await BreakAsync(cluster, node, fault);
            TimeSpan waited = await adding.WaitAsync(TimeSpan.FromSeconds(60));
            longest[(int)fault] = waited > longest[(int)fault] ? waited : longest[(int)fault];
            await heal();
            await cluster.WaitAsync("all to be fit", Cluster.All, each => each.IsFit && each["peers_connected"] == 3);
        }

        await client.SubmitOnceAsync(End);
        long[] counts = await Task.WhenAll(replicas).WaitAsync(TimeSpan.FromSeconds(60));
        await over.CancelAsync();
        (long replayed, long ordered) = (await replaying, (await client.GetHeadAsync()).Transactions);
        string waits = string.Join(", ", longest.Select((wait, fault) => $"{(Fault)fault} {wait.TotalSeconds:0.0} s"));
        return counts.Any(count => count != adds) ? throw new BreachException($"the replicas have {string.Join(", ", counts)}")
            : replayed == 0 ? throw new BreachException("nothing was replayed, so that was not tested")
            : $"{faults} faults and {replayed} replays: the log has {ordered} transactions, and every replica has counted " +
                $"exactly {adds}. The longest waits for a receipt: {waits}";
    }

    private static IEnumerable<string> NodesFrom(Cluster cluster, int first) =>
        Cluster.All.Select(node => cluster.ClientPort((first + node) % Cluster.Size).ToString());

    /// <summary>Over about a second. Returns the longest wait.</summary>
    private static async Task<TimeSpan> AddAsync(AngelfishClient client, int count)
    {
        List<Task<TimeSpan>> open = [];
        for (int step = 1; step <= Steps; step++, await Task.Delay(10))
        {
            while (open.Count < (long)step * count / Steps)
                open.Add(AddOneAsync());
        }
        return (await Task.WhenAll(open)).DefaultIfEmpty().Max();

        async Task<TimeSpan> AddOneAsync()
        {
            long start = Stopwatch.GetTimestamp();
            await client.SubmitOnceAsync(AddOne);
            return Stopwatch.GetElapsedTime(start);
        }
    }

    /// <summary>One replica. The first two verify, and the odd ones restart now and then from their count and place.</summary>
    private static async Task<long> CountAsync(Cluster cluster, int node, CancellationToken cancel)
    {
        var options = new AngelfishClientOptions
        {
            Verifier = node < 2 ? CommitteeVerifier.Load(Path.Combine(cluster.Root, CommitteeFile.Name)) : null,
        };
        (long count, long next, ReadOnlyMemory<byte> hash) = (0, 1, default);
        while (true)
        {
            await using var client = AngelfishClient.Create(NodesFrom(cluster, node), options);
            long restartAt = node % 2 == 1 ? count + 30_000 : long.MaxValue;
            await foreach (Commit commit in client.FollowOnceAsync(next, hash, cancel))
            {
                count += commit.Transactions.Count(transaction => transaction.Span.SequenceEqual(AddOne));
                (next, hash) = (commit.Index + 1, commit.ChainHash);
                if (commit.Transactions.Any(transaction => transaction.Span.SequenceEqual(End)))
                    return count;
                if (count >= restartAt)
                    break;
            }
        }
    }

    /// <summary>The last member orders transactions from all over the log again, byte for byte.</summary>
    private static async Task<long> ReplayAsync(Cluster cluster, CancellationToken cancel)
    {
        await using var reader = AngelfishClient.Create(NodesFrom(cluster, 0));
        await using var member = AngelfishClient.Create(NodesFrom(cluster, Cluster.Size - 1).Take(1));
        (List<ReadOnlyMemory<byte>> seen, ConcurrentBag<Receipt> replays, var random) = ([], [], new Random(1));
        try
        {
            await foreach (Commit commit in reader.FollowAsync(1, default, cancel))
            {
                seen.AddRange(commit.Transactions);
                for (int i = 0; i < (commit.Transactions.Count + 2) / 4; i++)
                {
                    _ = member.SubmitAsync(seen[random.Next(seen.Count)], cancel).ContinueWith(
                        replay => replays.Add(replay.Result), cancel, TaskContinuationOptions.OnlyOnRanToCompletion,
                        TaskScheduler.Default);
                }
            }
        }
        catch (OperationCanceledException)
        {
            // The replicas have ended.
        }
        return replays.Count;
    }

    /// <summary>Returns the cure.</summary>
    private static async Task<Func<Task>> BreakAsync(Cluster cluster, int node, Fault fault)
    {
        switch (fault)
        {
            case Fault.Frozen:
                cluster[node].Signal(19);
                return () => Task.Run(() => cluster[node].Signal(18));
            case Fault.CutOff:
                int port = cluster.PeerPort(node);
                await Child.RunAsync(
                    "nft", $"add rule ip chaos peers udp sport {port} drop; add rule ip chaos peers udp dport {port} drop");
                return () => Child.RunAsync("nft", "flush chain ip chaos peers");
            default:
                await (fault == Fault.Killed ? cluster.KillAsync(node) : cluster.StopAsync(node));
                return () => Task.Run(() => cluster.Start(node));
        }
    }
}
