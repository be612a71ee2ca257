namespace Angelfish.Tests;

/// <summary>Validators on the kernel's own network and resolver, in namespaces that end with the test.</summary>
[Collection(nameof(RealProcesses))]
public class NetworkTests
{
    /// <summary>
    /// Three of four run, so every link is needed. One's own name appears only after its start, and the fourth's never. Then
    /// the kernel refuses the datagrams that the links have grown to, in batches too. The load goes to a name whose first
    /// address is closed.
    /// </summary>
    [SkippableTheory]
    [InlineData("ngtcp2")]
    [InlineData("msquic")]
    public async Task A_committee_commits_through_missing_names_and_a_fall_of_the_MTU(string transport)
    {
        if (transport == "msquic")
            Needs.MsQuic();
        Needs.Program("ip");
        await Needs.Namespace("--net", "unshare", "--mount", "--pid", "--fork", "mount", "--bind", "/etc/hosts", "/etc/hosts");
        using var cluster = await TestCluster.Init(4, 9000, "--hosts", "v0.test,v1.test,v2.test,v3.test");
        const string Script = """
            cd "$1" && ip link set lo up mtu 1500
            printf '127.0.0.2 v0.test\n127.0.0.3 v1.test\n127.0.0.1 clients.test\n127.0.0.6 clients.test\n' > hosts
            printf 'hosts: files\n' > switch && mount --bind hosts /etc/hosts && mount --bind switch /etc/nsswitch.conf
            [ ! -e /etc/host.conf ] || { echo 'multi on' > multi && mount --bind multi /etc/host.conf; }
            for i in 0 1 2; do
                "$0" run --dir node-$i --transport "$2" --client-listen 127.0.0.6:910$i --http-listen 127.0.0.6:920$i 2> $i.log &
            done
            trap 'cat ./*.log >&2' EXIT
            for i in 0 1 2; do timeout 60 sh -c "until grep -q ' is running ' $i.log; do sleep 0.05; done"; done
            echo '127.0.0.4 v2.test' >> hosts
            "$0" load --to 127.0.0.6:9100 --rate 50 --size 20000 --duration 0.5
            ip link set lo mtu 1300
            "$0" load --to clients.test:9100,clients.test:9102 --rate 50 --size 20000 --duration 0.5
            """;
        using var run = new Cli(
            "unshare",
            (IEnumerable<string>)["--net", "--mount", "--pid", "--kill-child", "--map-root-user", "sh", "-ec", Script, Cli.Binary,
                cluster.Directory, transport]);
        Assert.True((await run.Exit()).Code == 0, run.Errors);
        Assert.Contains("no link with validator 3 at v3.test port 9009: its name does not resolve", run.Errors);
        Assert.Contains("this validator is v2.test, but its name does not resolve", run.Errors);
    }
}
