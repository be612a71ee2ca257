using System.Text;
using Angelfish.Client;
using Angelfish.Node;

namespace Angelfish.Tests;

public sealed class ConfigTests : IDisposable
{
    private readonly TemporaryDirectory _directory = new();

    public void Dispose() => _directory.Dispose();

    [Fact]
    public void A_committee_file_gives_the_same_chain_id_however_it_is_saved_and_wherever_its_members_are()
    {
        var committee = new ClusterPlan(2, 7000) { Stakes = [1, 2], GarbageDepth = 8 }.Write(_directory.Path);
        Assert.Equal(8, committee.Rules.CheckpointInterval);
        string path = _directory["committee.json"], text = File.ReadAllText(path);
        foreach (var encoding in new[] { Encoding.UTF8, Encoding.Unicode, Encoding.BigEndianUnicode,
            new UnicodeEncoding(false, false), Encoding.Latin1 })
        {
            File.WriteAllText(
                path, "// é\n # é\n" + text.Replace(": \"", ": \" ").Replace("\n}", ",}").Replace("\n", " \r\n")
                    .Replace("127.0.0.1", "[::1]").Replace("gc_depth", "GC_Depth"),
                encoding);
            Assert.Equal(committee.ChainId, CommitteeFile.Load(path).Committee.ChainId);
        }
    }

    [Theory]
    [InlineData("""{"version": 2}""", "it has version 2")]
    [InlineData("""{"validator": 0}""", "\"version\" is missing")]
    [InlineData("""{"version": 1, "timeuot": "1s"}""", "line 1: \"timeuot\" is not known; did you mean \"timeout\"?")]
    [InlineData("""{"version": 1, "spin": true, "spin": false}""", "\"spin\" is given twice")]
    [InlineData("""{"version": 1, "durability": "none"}""", "\"durability\": expected fsync or os, not 'none'")]
    [InlineData("""{"version": 1, "timeout": 0}""", "\"timeout\": expected a duration above zero")]
    [InlineData("""{"version": 1, "cores": [0, "3-2"]}""", "as in 0,1 or 2-9, not '3-2'")]
    [InlineData("""{"version": 1, "propose_rate": 1.5}""", "expected a number from 0 to 1")]
    [InlineData("{\"version\": 1,\r\n/* a\r\nb */\r\n\"linger\": -1}", "line 4: \"linger\": expected a duration")]
    [InlineData("{\"version\": 1,\n\"spin\": true,\n\" Spin\": true}", "line 3: \" Spin\" is given twice, first in line 2")]
    [InlineData("\n{\"verison\": 1}", "line 2: \"verison\" is not known; did you mean \"version\"?")]
    [InlineData("""{"version": 1, "committee": "\ud800"}""", "not valid JSON at line 1")]
    [InlineData("""{"version": 1} {}""", "not valid JSON")]
    [InlineData("", "not valid JSON")]
    [InlineData("{\n\n  nonsense", "not valid JSON at line 3")]
    public void Bad_settings_name_the_file_and_the_cause(string text, string cause)
    {
        File.WriteAllText(_directory["node.json"], text);
        string message = Assert.Throws<InvalidDataException>(() => NodeSettings.Read(_directory.Path)).Message;
        Assert.Contains(_directory["node.json"], message);
        Assert.Contains(cause, message);
    }

    [Fact]
    public void A_list_of_hosts_reads_the_same_however_it_is_saved_and_a_bad_line_is_named()
    {
        File.WriteAllText(_directory["hosts"], "# é\r\n Alpha.Example , \r\n\r\n[::1] // ours\r\n10.0.0.3,", Encoding.Unicode);
        Assert.Equal(["alpha.example", "::1", "10.0.0.3"], TextFile.ReadList(_directory["hosts"], HostAndPort.ParseHost));
        File.WriteAllText(_directory["hosts"], "\"one\";\"two\"\r");
        Assert.Equal(["one", "two"], TextFile.ReadList(_directory["hosts"], HostAndPort.ParseHost));
        File.WriteAllText(_directory["hosts"], "one\ntwo:7000");
        Assert.Contains(
            "hosts, line 2: 'two:7000' is not a host",
            Assert.Throws<InvalidDataException>(() => TextFile.ReadList(_directory["hosts"], HostAndPort.ParseHost)).Message);
    }

    [Theory]
    [InlineData("0,20\n30,0")]
    [InlineData("sep=;\r\n;a;b\r\na;-;20\r\nb;30;-")]
    [InlineData("   a   b\na  0.0  20\nb  30   0")]
    public void A_ping_table_may_have_nothing_on_its_diagonal(string text) => Assert.Equal(
        [0, 20, 30, 0],
        Enumerable.Range(0, 4).Select(cell => PingTable.Parse(text).Ping(new(cell / 2), new(cell % 2)).TotalMilliseconds));

    [Theory]
    [InlineData("0,0\n30,0", "line 1: '0' is not a ping")]
    [InlineData("0,-\n30,0", "line 1: '-' is not a ping")]
    [InlineData("0,5;60,5\n61;0,5", "line 1: '0,5' is not a ping")]
    [InlineData("Pings\na,b\n0,1\n1,0", "line 1 has no pings")]
    public void A_slip_in_a_ping_table_is_named(string text, string cause) =>
        Assert.Contains(cause, Assert.Throws<FormatException>(() => PingTable.Parse(text)).Message);

    [Fact]
    public void Settings_take_units()
    {
        File.WriteAllText(
            _directory["node.json"],
            """{"version": 1, "timeout": "1.5s", "linger": 25, "queue_bytes": "8 MiB", "cores": [1, 0],}""");
        var settings = NodeSettings.Read(_directory.Path);
        Assert.Equal(
            (1500, 25, 8 << 20),
            (settings.Replica.Timeout.TotalMilliseconds, settings.Replica.Linger.TotalMilliseconds, settings.QueueBytes));
        Assert.Equal([1, 0], settings.Cores);
    }

    [Theory]
    [InlineData("7001")]
    [InlineData("host")]
    [InlineData("host:0")]
    [InlineData("host:65536")]
    [InlineData("::1:7001")]
    [InlineData("a b:7001")]
    [InlineData("host/path:7001")]
    public void An_address_needs_a_host_and_a_port(string text) => Assert.Throws<FormatException>(() => HostAndPort.Parse(text));
}
