namespace Angelfish.Tests;

[Collection(nameof(RealProcesses))]
public class OrderingTests
{
    [Theory]
    [InlineData(4, 1, 0)]
    [InlineData(10, 1, 0)]
    [InlineData(7, 3, 2)]
    [InlineData(1, 1, 0)]
    public async Task Every_node_outputs_every_transaction_once_in_one_order(int nodes, int leaders, int neverStarted)
    {
        using var cluster = await TestCluster.Init(nodes, null, "--leaders", $"{leaders}");
        await cluster.Start(Enumerable.Range(neverStarted, nodes - neverStarted));
        await SubmitEverywhere(cluster);
        await cluster.AssertReceiptsAreTheWholeLog();
    }

    [SkippableTheory]
    [InlineData(2)]
    [InlineData(4)]
    public async Task Validators_on_msquic_order_with_each_other_and_with_those_on_ngtcp2(int onMsQuic)
    {
        Needs.MsQuic();
        using var cluster = await TestCluster.Init(4);
        await cluster.Start(Enumerable.Range(0, onMsQuic), "--transport", "msquic");
        await cluster.Start(Enumerable.Range(onMsQuic, 4 - onMsQuic));
        await SubmitEverywhere(cluster);
        await cluster.AssertReceiptsAreTheWholeLog();
        await Wait.Until(async () => !await cluster.Is(0, "signs_echoes"), cluster.Logs);
        long allocated = await cluster.Status(0, "loop_allocated_bytes");
        await SubmitEverywhere(cluster);
        Assert.Equal(allocated, await cluster.Status(0, "loop_allocated_bytes"));
        await cluster.Stop(0, 15);
    }

    [Fact]
    public async Task Four_of_six_commit_nothing_until_a_fifth_starts()
    {
        using var cluster = await TestCluster.Init(6);
        await cluster.Start([0, 1, 2, 3]);
        var submitting = SubmitEverywhere(cluster);
        await Wait.Until(() => cluster[0].Errors.Contains("nothing commits in round 1; linked to 3 of 5 peers"), cluster.Logs);
        foreach (int node in cluster.Running)
            Assert.Equal(0, await cluster.Status(node, "commit_index"));
        Assert.False(submitting.IsCompleted);

        await cluster.Start([4]);
        await submitting;
        await cluster.AssertReceiptsAreTheWholeLog();
    }

    [Theory]
    [InlineData(2)]
    [InlineData(8)]
    public async Task Roles_on_pinned_loops_order_as_one_loop_does(int count)
    {
        string cores = AllowedCores.For(count);
        using var cluster = await TestCluster.Started(4, "--cores", cores, "--durability", "os", "--udp-offload", "false");
        await SubmitEverywhere(cluster);
        await cluster.AssertReceiptsAreTheWholeLog();

        var loops =
            Directory.GetDirectories($"/proc/{cluster[0].Id}/task").Select(task => File.ReadAllText($"{task}/status")).ToList();
        Assert.All(cores.Split(',').Index(), loop => Assert.Contains(
            $"Cpus_allowed_list:\t{loop.Item}\n",
            loops.Single(status => status.StartsWith($"Name:\tloop-{loop.Index}\n", StringComparison.Ordinal))));
        Assert.Equal(
            cores.Split(','),
            (await cluster.Status(0)).GetProperty("loops").EnumerateArray().Select(loop => $"{loop.GetProperty("core")}"));
    }

    [Theory]
    [InlineData(15)]
    [InlineData(2)]
    [InlineData(9)]
    public async Task A_cluster_that_is_stopped_and_started_again_goes_on_from_its_log(int signal)
    {
        using var cluster = await TestCluster.Init(4, null, "--gc-depth", "16");
        for (int life = 0; life < 2; life++)
        {
            await cluster.Start([0, 1, 2, 3]);
            for (int batch = 0; batch < 12; batch++)
            {
                await Task.WhenAll(
                    cluster.Running.Select(node => cluster.Submit(node, [[(byte)node, (byte)batch], new byte[5000]])));
            }

            await cluster.AssertReceiptsAreTheWholeLog();
            Assert.True(await cluster.Status(0, "floor") > 0);
            await Task.WhenAll(cluster.Running.ToList().Select(node => cluster.Stop(node, signal)));
        }
    }

    /// <summary>It misses 150 rounds: within the garbage depth, and far past it.</summary>
    [Theory]
    [InlineData(1024)]
    [InlineData(8)]
    public async Task A_node_that_was_stopped_fetches_what_it_missed_and_then_carries_the_quorum(int depth)
    {
        using var cluster = await TestCluster.Init(4, null, "--gc-depth", $"{depth}");
        await cluster.Start([0, 1, 2, 3]);
        await cluster.Submit(3, [[1]]);
        await cluster.Stop(3, 15);
        await SubmitEverywhere(cluster);
        for (long target = await cluster.Status(0, "round") + 150; await cluster.Status(0, "round") < target;)
            await cluster.Submit(0, [[2]]);

        await cluster.Start([3]);
        await cluster.Stop(0, 15);
        await cluster.Submit(3, [[3]]);
        await cluster.AssertReceiptsAreTheWholeLog();
    }

    [Fact]
    public async Task A_vote_only_member_carries_the_quorum_and_sends_its_clients_elsewhere()
    {
        using var cluster = await TestCluster.Init(4, null, "--stakes", "2,2,1,2");
        await Cli.Fails("lets validator 3 lead", "run", "--dir", cluster.NodeDirectory(3), "--propose", "never");
        cluster.EditCommittee(committee => committee["members"][3]["may_lead"] = false);
        await cluster.Start([0], "--propose", "always");
        await cluster.Start([2], "--propose-rate", "0.5");
        await cluster.Start([3], "--propose", "never");
        await Task.WhenAll(cluster.Submit(0, [[1]]), cluster.Submit(2, [[2]]));
        await cluster.AssertReceiptsAreTheWholeLog();
        await Cli.Fails("only votes", "submit", "--dir", cluster.NodeDirectory(3), "hello");
    }

    private static Task SubmitEverywhere(TestCluster cluster) => Task.WhenAll(cluster.Running.Select(node =>
    {
        var random = new Random(node);
        byte[] Noise(int size) => random.GetItems([.. Enumerable.Range(0, 256).Select(value => (byte)value)], size);
        int[] sizes = [1, 2, 511, 1452, 65_536, 131_008, 1 << 20];
        byte[][] transactions =
        [
            .. sizes.Select(Noise), .. sizes.Select(size => new byte[size]),
            .. Enumerable.Repeat("the same at every node"u8.ToArray(), 50),
            .. Enumerable.Range(0, 500).Select(_ => Noise(random.Next(1, 600))),
        ];
        random.Shuffle(transactions);
        return cluster.Submit(node, transactions);
    }).ToList());
}
