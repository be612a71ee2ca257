using System.Text.RegularExpressions;

namespace Angelfish.Tests;

/// <summary>What hosts give a log: odd rights, mounts, file systems and limits.</summary>
[Collection(nameof(RealProcesses))]
public class HostTests
{
    [SkippableTheory]
    [InlineData(23, "fs.file-max")]
    [InlineData(24, "ulimit -n")]
    [InlineData(27, "ulimit -f")]
    [InlineData(30, "mount it for writing")]
    [InlineData(Fault.InputOutput, "mend or replace the disk")]
    public async Task Only_a_full_disk_is_told_to_make_room(int error, string cure)
    {
        using var subject = await Subject.Alone();
        using var disk = new FaultyDisk(subject.Directory);
        var fault = new Fault("log:create:*.segment.new", error);
        await subject.Start(await disk.Launcher(fault));
        Assert.False(await subject.TrySubmitUntil(() => false));
        disk.AssertBlames(fault, (await subject.Process.Exit()).Code, subject.Process.Errors);
        Assert.Contains(cure, subject.Process.Errors);
        Assert.DoesNotMatch("room|retention", subject.Process.Errors);
    }

    [SkippableTheory]
    [InlineData("open-direct", Fault.InvalidArgument)]
    [InlineData("write-direct", Fault.InvalidArgument)]
    [InlineData("lock", Fault.NoLocks)]
    public async Task A_file_system_without_direct_writes_or_locks_serves_as_well(string call, int error)
    {
        using var subject = await Subject.Alone();
        using var disk = new FaultyDisk(subject.Directory);
        await subject.Start(await disk.Launcher(new Fault($"*:{call}:*", error)));
        await subject.SubmitUntil(() => subject.Log.Segments().Length > 2);
        await subject.AssertGoesOn();
        await subject.Stop();
        disk.AssertAllIsStored();
        Assert.Empty(subject.Problems());
    }

    [SkippableFact]
    public async Task A_read_only_log_is_named_as_that_and_can_be_verified()
    {
        await Needs.Namespace("--mount", "mount", "--bind", "-o", "ro", "/tmp", "/tmp");
        using var subject = await Subject.Alone();
        await subject.Fill(segments: 2);
        const string Script = """mount --bind -o ro "$0" "$0" && exec "$@" """;
        string[] readOnly = ["unshare", "--mount", "--map-root-user", "sh", "-c", Script, subject.Log.Directory];
        Assert.Contains("Read-only file system; mount it for writing", await subject.FailToStart(readOnly));
        Assert.Contains("is sound", await Succeeds(readOnly, "log", "verify", "--dir", subject.Directory));
    }

    [Theory]
    [InlineData("000")]
    [InlineData("777")]
    public async Task No_umask_locks_the_owner_out_or_lets_others_in(string mask)
    {
        using var subject = await Subject.Alone();
        string[] masked = ["sh", "-c", $"""umask {mask} && exec "$@" """, "sh"];
        Directory.Delete(subject.Cluster.Directory, recursive: true);
        await Succeeds(
            masked, "init", "--dir", subject.Cluster.Directory, "--nodes", "1", "--base-port", $"{subject.Cluster.BasePort}");
        await subject.Start(masked);
        await subject.SubmitUntil(() => subject.Log.Segments().Length > 1);
        await subject.Stop();
        foreach (var entry in new DirectoryInfo(subject.Cluster.Directory).GetFileSystemInfos("*", SearchOption.AllDirectories))
        {
            string expected = entry is DirectoryInfo ? "7.[05]" : entry.Extension == ".json" ? "6.[04]" : "600";
            Assert.Matches($" {expected}$", $"{entry.Name} {Convert.ToString((int)entry.UnixFileMode, 8)}");
        }
    }

    [Fact]
    public async Task The_log_may_be_a_link_to_a_disk_with_other_files_on_it()
    {
        using var subject = await Subject.Alone();
        using var other = new TemporaryDirectory();
        Directory.Delete(subject.Directory, recursive: true);
        Directory.CreateDirectory(subject.Directory);
        Directory.CreateSymbolicLink(subject.Log.Directory, other["mounted"]);
        string[] keygen = ["keygen", "--dir", subject.Directory, "--address", $"127.0.0.1:{subject.Cluster.BasePort}"];
        await Cli.Fails($"it is a link to {other["mounted"]}", keygen);

        Directory.CreateDirectory(other["mounted/lost+found"]);
        File.WriteAllBytes(other["mounted/1.segment"], new byte[2 << 20]);
        await Cli.Succeeds(keygen);
        await Cli.Succeeds(
            "committee", "--gc-depth", "4", "--out", $"{subject.Directory}/committee.json", $"{subject.Directory}/member.json");
        await subject.Start([], "--retention", "2MiB");
        await subject.SubmitUntil(() => subject.Log.Segments()[^1] > 6);
        Assert.Equal(1, await subject.Cluster.Status(0, "first_commit"));
        await subject.AssertGoesOn();
    }

    [SkippableFact]
    public async Task A_run_as_root_leaves_the_log_to_its_owner_and_what_root_owns_is_named()
    {
        Skip.IfNot(Environment.IsPrivilegedProcess, "only root can run as another user");
        Needs.Program("setpriv");
        using var subject = await Subject.Alone();

        // That user may not reach the binary where it is, so it runs through a descriptor.
        const string Script = """exec 3< "$0" setpriv --reuid 65534 --regid 65534 --clear-groups /proc/self/fd/3 "$@" """;
        string[] asUser = ["sh", "-c", Script];
        using (var chown = new Cli("chown", (IEnumerable<string>)["-R", "65534:65534", subject.Cluster.Directory]))
            Skip.If((await chown.Exit()).Code != 0, $"chown fails: {chown.Errors}");
        await subject.Fill(segments: 3);
        await subject.Start(asUser);
        await subject.AssertGoesOn();
        await subject.Stop();

        foreach (string path in (string[])[subject.Log.Directory, $"{subject.Directory}/link.key"])
        {
            await Chaos.Child.RunAsync("chown", "0", path);
            await Chaos.Child.RunAsync("chmod", "go=", path);
            Assert.Contains(
                $"Permission denied; {path} belongs to user 0 and this is user 65534", await subject.FailToStart(asUser));
        }
    }

    [SkippableFact]
    public async Task The_log_holds_few_descriptors_however_many_read_it()
    {
        using var subject = await Subject.Alone();
        await subject.Fill(segments: 8);
        using var disk = new FaultyDisk(subject.Log.Directory);
        await subject.Start(await disk.Launcher(null));
        await Task.WhenAll(
            Enumerable.Range(0, 40).SelectMany(_ => (Task[])[subject.Cluster.Commits(0, "from=1"), subject.Cluster.Status(0)])
                .Append(subject.SubmitUntil(() => subject.Log.Segments().Length > 12)));
        await subject.Stop();
        int open = 0;
        Assert.InRange(
            disk.Calls.Where(call => call.IsDone)
                .Max(call => open += call.Name == "close" ? -1 : Regex.IsMatch(call.Name, "^(open|create)") ? 1 : 0),
            3, 19);
        Assert.Equal(0, open);
    }

    private static async Task<string> Succeeds(string[] launcher, params string[] arguments)
    {
        using var cli = new Cli(launcher[0], (IEnumerable<string>)[.. launcher[1..], Cli.Binary, .. arguments]);
        (int code, string output) = await cli.Finish();
        Assert.True(code == 0, cli.Errors);
        return output;
    }
}
