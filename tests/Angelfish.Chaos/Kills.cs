namespace Angelfish.Chaos;

/// <summary>Under load: kills of one, two or all validators, some while they start, and stops.</summary>
internal static class Kills
{
    private const int Stop = 19;
    private const int Continue = 18;

    public static async Task<string> RunAsync(string binary, int basePort, int count, int seed, params string[] runFlags)
    {
        // The log has small segments, so kills also meet snapshots, and yet all of it stays to be read at the end.
        using var cluster = new Cluster(binary, basePort, ["--segment-bytes", "1MiB", "--timeout", "400ms", .. runFlags]);
        await cluster.InitAsync(garbageDepth: 16);
        using var clients = new Clients(cluster, [8, 100, 100, 512, 512, 3000]);
        var random = new Random(seed);
        (int kills, int total, int stops) = (0, 0, 0);
        for (int turn = 1; kills < count; turn++)
        {
            await Task.Delay(random.Next(4) == 0 ? random.Next(60) : random.Next(100, 450));
            int[] victims = Cluster.All;
            random.Shuffle(victims);
            victims = victims[..(turn % 8 == 0 ? Cluster.Size : random.Next(4) == 0 ? 2 : 1)];
            if (turn % 8 == 3)
            {
                Array.ForEach(victims, node => cluster[node].Signal(Stop));
                await Task.Delay(random.Next(900));
                Array.ForEach(victims, node => cluster[node].Signal(Continue));
                stops += victims.Length;
                continue;
            }

            await cluster.KillAsync(victims);
            await Task.Delay(random.Next(6) == 0 ? random.Next(1000) : 0);
            cluster.Start(victims);
            (kills, total) = (kills + victims.Length, total + (victims.Length == Cluster.Size ? 1 : 0));
        }

        await clients.FinishAsync();
        await cluster.KillAsync(Cluster.All);
        await Task.WhenAll(Cluster.All.Select(cluster.VerifyLogAsync));
        return $"{kills} kills ({total} times of all at once) and {stops} stops: all {clients.Receipts} receipts hold at " +
            $"every node";
    }
}
