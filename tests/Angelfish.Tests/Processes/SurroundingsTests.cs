using System.Net.Sockets;

namespace Angelfish.Tests;

/// <summary>A validator lives under what launchers, shells, users, containers and limits give it, or says why not.</summary>
[Collection(nameof(RealProcesses))]
public sealed class SurroundingsTests : IAsyncLifetime
{
    private const int Hangup = 1, Interrupt = 2, Kill = 9, User1 = 10, User2 = 12, Pipe = 13, Terminate = 15;

    /// <summary>Makes standard error a pipe that nobody reads, and fills it.</summary>
    private const string FullPipe = "mkfifo pipe; exec 2<> pipe; dd if=/dev/zero of=pipe oflag=nonblock bs=4096 2> /dev/null; ";

    private TestCluster _cluster;

    public async Task InitializeAsync() => _cluster = await TestCluster.Init(1);

    public Task DisposeAsync()
    {
        _cluster.Dispose();
        return Task.CompletedTask;
    }

    [Fact]
    public async Task The_signals_of_log_rotation_are_passed_over_with_a_line()
    {
        using Cli node = await Serving("exec \"$@\"");
        Array.ForEach([Hangup, User1, User2, Pipe], node.Signal);
        await Wait.Until(() => node.HasExited || node.Errors.Split(" is ignored").Length > 3, () => node.Errors);
        Assert.All(["SIGHUP", "SIGUSR1", "SIGUSR2"], (string name) => Assert.Contains($"info {name} is ignored", node.Errors));
        await AssertCommitsAndStops(node, Terminate);
    }

    [Theory]
    [InlineData("trap '' TERM CHLD; exec \"$@\"", Terminate)]
    [InlineData("trap '' INT; exec \"$@\"", Interrupt)]
    [InlineData("exec env --block-signal \"$@\"", Terminate)]
    [InlineData("exec \"$@\" 2> /dev/full", Terminate)]
    [InlineData("exec \"$@\" 2< /dev/null", Terminate)]
    [InlineData("exec 2> >(true); wait $!; exec \"$@\"", Terminate)]
    [InlineData("truncate -s 1G lines; ulimit -f 500000; exec \"$@\" 2>> lines", Terminate)]
    [InlineData(FullPipe + "exec \"$@\"", Terminate)]
    [InlineData("exec env -i LC_ALL=tr_TR.ISO-8859-9 TZ=Nowhere TERM=none TMPDIR=/none \"$@\"", Terminate)]
    [InlineData("mkdir gone; cd gone; rmdir ../gone; exec \"$@\"", Terminate)]
    [InlineData("ulimit -v 1000000; exec \"$@\"", Terminate)]
    [InlineData("ulimit -s 64; exec \"$@\"", Terminate)]
    public async Task It_commits_and_stops_cleanly(string launcher, int signal)
    {
        using Cli node = await Serving(launcher);
        await AssertCommitsAndStops(node, signal);
    }

    [Theory]
    [InlineData("NOTIFY_SOCKET=/none exec \"$@\"", "which NOTIFY_SOCKET names: there is no such socket")]
    [InlineData("ulimit -t 9000; exec \"$@\"", "after 9000 s of processor time")]
    [InlineData("ulimit -f 50000; exec \"$@\"", "raise ulimit -f, or lower segment_bytes")]
    [InlineData("ulimit -v 900000; exec \"$@\"", "raise ulimit -v")]
    public async Task It_warns_and_goes_on(string launcher, string warning)
    {
        using Cli node = await Serving(launcher);
        await AssertCommitsAndStops(node, Terminate);
        Assert.Matches($" warn .*{warning}", node.Errors);
    }

    [Theory]
    [InlineData("ulimit -d 50000; exec \"$@\"", "refused memory or a thread; raise ")]
    [InlineData("ulimit -f 0; exec \"$1\" init --dir more --nodes 1", "ulimit -f")]
    [InlineData("exec \"$@\" --cores 1023", "choose others with --cores, from ")]
    [InlineData("mkdir gone; cd gone; rmdir ../gone; exec \"$1\" run --dir ../node-0", "the working directory has been deleted")]
    public Task It_says_why_it_cannot_go_on(string launcher, string cause) => Cli.Fails(cause, Launch(launcher));

    [SkippableTheory]
    [InlineData(2)]
    [InlineData(8)]
    public Task It_names_the_limit_on_threads(int limit)
    {
        // The limit counts all of a user's threads, and spares root.
        Skip.IfNot(Environment.IsPrivilegedProcess, "only root can become a user that has no other threads");
        Needs.Program("setpriv");
        return Cli.Fails("ulimit -u", Launch(
            $"cp \"$1\" .; shift; chown -R 54321 .; ulimit -u {limit}; exec setpriv --reuid 54321 ./angelfish \"$@\""));
    }

    [Theory]
    [InlineData("exec \"$@\" --cores 1023 2> /dev/full")]
    [InlineData(FullPipe + "exec \"$@\" --cores 1023")]
    public async Task A_failure_ends_it_even_if_nobody_can_be_told(string launcher)
    {
        using Cli node = Launch(launcher);
        Assert.Equal(1, (await node.Exit()).Code);
    }

    [Fact]
    public async Task No_file_or_socket_takes_the_place_of_a_closed_standard_descriptor()
    {
        using Cli node = await Serving("exec \"$@\" <&- >&- 2>&-");
        Assert.All([0, 1, 2], (int fd) => Assert.Equal("/dev/null", new FileInfo($"/proc/{node.Id}/fd/{fd}").LinkTarget));
        await AssertCommitsAndStops(node, Terminate);
    }

    [Fact]
    public async Task A_relative_directory_outlasts_the_working_directory()
    {
        using Cli node = await Serving("mkdir gone; cd gone; exec \"$1\" run --dir ../node-0 --segment-bytes 4KiB");
        Directory.Delete(Path.Combine(_cluster.Directory, "gone"));
        await _cluster.Submit(0, [System.Security.Cryptography.RandomNumberGenerator.GetBytes(10_000)]);
        await AssertCommitsAndStops(node, Terminate);
    }

    [SkippableFact]
    public async Task Lines_wait_for_a_standard_error_that_does_not_block()
    {
        Needs.Program("perl");
        using Cli node = await Serving(FullPipe + "exec perl -MFcntl -e 'fcntl STDERR, F_SETFL, O_NONBLOCK; exec @ARGV' \"$@\"");
        await Cli.Succeeds(Launch("grep --text --quiet ' is running ' pipe"));
        await AssertCommitsAndStops(node, Terminate);
    }

    [SkippableFact]
    public async Task A_background_job_is_not_frozen_by_its_terminal_and_outlives_it()
    {
        Needs.Program("script");
        using Cli terminal = await Serving(
            "SHELL=/bin/bash exec script -qc \"stty tostop; set -m; $* & echo \\$! > pid; trap 'kill -HUP \\$!' HUP; wait\" " +
            "/dev/null");
        int node = int.Parse(File.ReadAllText(Path.Combine(_cluster.Directory, "pid")), provider: null);
        try
        {
            await _cluster.Submit(0, [[1]]);
            terminal.Signal(Kill);
            await terminal.Exit();
            Cli.Signal(node, Hangup);
            await _cluster.Submit(0, [[2]]);
            Assert.Equal(2, await _cluster.Status(0, "committed_transactions"));
        }
        finally
        {
            Cli.Signal(node, Kill);
        }
    }

    [SkippableFact]
    public async Task It_is_the_first_process_of_a_container_with_no_user_home_or_other_place_to_write()
    {
        await Needs.Namespace("--pid", "--fork", "--mount-proc", "unshare", "--map-user=54321", "true");
        using Cli container = await Serving(
            "exec unshare --map-root-user --pid --fork --kill-child --mount-proc bash -ec '" +
            "mount --bind node-0 node-0; mount -o remount,bind,ro /; umask 777; " +
            "exec env -i \"$(command -v unshare)\" --map-user=54321 \"$@\"' bash \"$@\" --segment-bytes 4KiB");
        await _cluster.Submit(0, [System.Security.Cryptography.RandomNumberGenerator.GetBytes(10_000)]);
        await _cluster.Submit(0, [[1]]);
        Cli.Signal(int.Parse(File.ReadAllText($"/proc/{container.Id}/task/{container.Id}/children"), provider: null), Terminate);
        Assert.Equal(0, (await container.Exit()).Code);
    }

    /// <summary>The limit is a file that is mounted over the cgroup's own, so nothing enforces it.</summary>
    [SkippableFact]
    public async Task It_warns_of_a_containers_small_memory()
    {
        string[][] groups = [.. File.ReadLines("/proc/self/cgroup").Select(line => line.Split(':', 3))];
        (string limit, string key) = groups.FirstOrDefault(group => group[1] == "memory") is string[] version1
            ? ($"/sys/fs/cgroup/memory{version1[2]}/memory.stat", "hierarchical_memory_limit")
            : ($"/sys/fs/cgroup{groups[^1][2]}/memory.max", "");
        await Needs.Namespace("--mount", "mount", "--bind", "/dev/null", limit);
        using Cli node = await Serving(
            $"echo {key} {128 << 20} > limit; exec unshare --map-root-user --mount bash -ec " +
            $"'mount --bind limit \"$0\"; exec \"$@\"' '{limit}' \"$@\"");
        await AssertCommitsAndStops(node, Terminate);
        Assert.Contains("warn memory is limited to 128 MiB", node.Errors);
    }

    [Fact]
    public async Task Bench_cleans_up_when_its_terminal_hangs_up()
    {
        using Cli bench = Launch("exec env --default-signal=HUP \"$1\" bench --nodes 1 --rate 10 --duration 80 --dir .");
        await Wait.Until(() => Directory.GetDirectories(_cluster.Directory, "angelfish-bench-*").Length > 0, () => bench.Errors);
        bench.Signal(Hangup);
        Assert.Equal(130, (await bench.Exit()).Code);
        Assert.Empty(Directory.GetDirectories(_cluster.Directory, "angelfish-bench-*"));
    }

    private Cli Launch(string launcher) =>
        Cli.Shell($"cd '{_cluster.Directory}'; {launcher}", "run", "--dir", _cluster.NodeDirectory(0));

    private async Task<Cli> Serving(string launcher)
    {
        Cli node = Launch(launcher);
        try
        {
            await Wait.Until(async () => node.HasExited || await Answers(), () => node.Errors);
            Assert.False(node.HasExited, node.Errors);
            return node;
        }
        catch
        {
            node.Dispose();
            throw;
        }
    }

    private async Task<bool> Answers()
    {
        try
        {
            return await _cluster.Status(0, "validator") == 0;
        }
        catch (Exception error) when (error is HttpRequestException or SocketException)
        {
            return false;
        }
    }

    private async Task AssertCommitsAndStops(Cli node, int signal)
    {
        await _cluster.Submit(0, [[1]]);
        node.Signal(signal);
        Assert.True((await node.Exit()).Code == 0, node.Errors);
        Assert.StartsWith("The log is sound", await Cli.Succeeds("log", "verify", "--dir", _cluster.NodeDirectory(0)));
    }
}
