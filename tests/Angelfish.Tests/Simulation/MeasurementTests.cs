namespace Angelfish.Tests;

public class MeasurementTests
{
    [Fact]
    public void The_papers_worked_example_comes_out_to_the_millisecond()
    {
        var cluster = new VirtualCluster(new ClusterOptions
        {
            Stakes = [.. Enumerable.Repeat(1L, 10)],
            Settings = _ => Script.Eager with { Propose = ProposePolicy.Always },
            Delay = (from, to, _) => PingTable.Gcp5.Ping(from, to),
        });
        var certified = new CertificationTimes(cluster);
        cluster.Observers.Add(certified);
        Array.ForEach(cluster.Validators, validator => validator.Start());
        cluster.Time.RunUntil(() => false, TimeSpan.FromMilliseconds(400));
        Assert.Equal(
            [231, 257, 200, 221, 322], Enumerable.Range(5, 5).Select(author => Math.Round(certified.InRoundOne[author])));
    }

    [Theory]
    [InlineData(10, 1.0, 40, 367, 154)]
    [InlineData(50, 0.4, 7, 386, 140)]
    public void With_delays_as_the_only_cost_latency_and_rounds_are_within_five_percent_of_the_floor(
        int nodes, double proposeRate, int seconds, double latency, double round)
    {
        var result = new Experiment
        {
            Nodes = nodes,
            Settings = new() { ProposeRate = proposeRate },
            Duration = TimeSpan.FromSeconds(seconds)
        }.Run();
        Assert.InRange(result.VertexLatencyMs.Value / latency, 0.95, 1.05);
        Assert.InRange(result.RoundMs.Value / round, 0.95, 1.05);
    }

    [Fact]
    public void With_a_third_crashed_latency_stays_under_twice_the_fault_free_one()
    {
        var healthy = new Experiment { Nodes = 16, Duration = TimeSpan.FromSeconds(20) };
        Assert.InRange((healthy with { Crashed = 5 }).Run().VertexLatencyMs.Value / healthy.Run().VertexLatencyMs.Value, 1.1, 2);
    }

    [Theory]
    [InlineData(0.1e9, 4, 26_900)]
    [InlineData(100e9, 1, 1_000_000)]
    public void Throughput_follows_the_load_until_the_link_or_the_core_is_full(double bitsPerSecond, int cores, double ceiling)
    {
        // Each of ten validators receives nine tenths of all 516-byte transactions, at about 2 ns of one core a byte.
        var experiment = new Experiment
        {
            Nodes = 10,
            Costs = new() { LinkBitsPerSecond = bitsPerSecond, Cores = cores },
            WarmUp = TimeSpan.FromSeconds(10)
        };
        var (light, heavy) = ((experiment with { Rate = ceiling / 5 }).Run(), (experiment with { Rate = 2 * ceiling }).Run());
        Assert.InRange(light.TransactionsPerSecond / (ceiling / 5), 0.95, 1.05);
        Assert.InRange(heavy.TransactionsPerSecond / ceiling, 0.4, 1.1);
        Assert.True(heavy.EndToEndLatencyMs > 5 * light.EndToEndLatencyMs);
    }

    [Theory]
    [InlineData("1,20.5\n30,2")]
    [InlineData("# pings\r\n\"from\", east ,west\r\n\r\neast, 1, 20.5\r\nwest,\"30\",2,\r\n,,\r\n")]
    [InlineData(";east;west\neast;1;20.5\nwest;30;2")]
    [InlineData("east\twest\n1\t20.5\n30\t2")]
    public void A_ping_table_reads_the_same_however_it_is_written(string text)
    {
        var table = PingTable.Parse(text);
        Assert.Equal(
            [1, 20.5, 30, 2],
            Enumerable.Range(0, 4).Select(cell => table.Ping(new(cell / 2), new(2 + (cell % 2))).TotalMilliseconds));
    }

    [Theory]
    [InlineData("", "no pings")]
    [InlineData("1,2\n3", "line 2 has 1 pings")]
    [InlineData("1;2,5\n3;4", "line 1: '2,5' is not a ping")]
    [InlineData("1,2\n-3,4", "line 2: '-3' is not a ping")]
    [InlineData(",west,east\neast,20,1\nwest,2,30", "in the same order")]
    [InlineData("0", "line 1: '0' is not a ping")]
    public void A_bad_ping_table_is_refused_with_its_line(string text, string cause) =>
        Assert.Contains(cause, Assert.Throws<FormatException>(() => PingTable.Parse(text)).Message);

    private sealed class CertificationTimes(VirtualCluster cluster) : Observer
    {
        public Dictionary<int, double> InRoundOne { get; } = [];

        public override void OnLogged(VirtualValidator validator, RecordKind kind, byte[] record, LogPosition at)
        {
            var certificate = new Certificate(cluster.Committee);
            if (validator.Id.Value == 0 && certificate.TryRead(record)
                && certificate is { Kind: CertificateKind.Vertex, Statement.Round.Value: 1 })
            {
                InRoundOne[certificate.Statement.Slot.Author.Value] = cluster.Time.Now.TotalMilliseconds;
            }
        }
    }
}
