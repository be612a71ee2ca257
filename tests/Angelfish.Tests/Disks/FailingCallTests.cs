using Angelfish.Node;
using Xunit.Abstractions;

namespace Angelfish.Tests;

/// <summary>
/// Each system call on the files fails in turn. The command then names the file and the cause, or its result is whole. The next
/// try works, keeps every receipt, and stands on nothing that a failed flush dropped.
/// </summary>
[Collection(nameof(RealProcesses))]
public class FailingCallTests(ITestOutputHelper output)
{
    private static readonly string[] LowRetention = ["--retention", "160KiB"];

    [SkippableTheory]
    [InlineData("init")]
    [InlineData("keygen")]
    [InlineData("committee")]
    public async Task Making_files(string verb)
    {
        using var root = new TemporaryDirectory();
        string made = root["made"], node = Path.Combine(made, verb == "init" ? "node-0" : "node");
        string committee = Path.Combine(verb == "init" ? made : node, CommitteeFile.Name);
        string[] keygen = ["keygen", "--dir", node, "--address", "127.0.0.1:7000"];
        string[] join = ["committee", "--out", committee, Path.Combine(node, MemberEntry.FileName)];
        string[] command = verb == "init" ? ["init", "--dir", made, "--nodes", "1"] : verb == "keygen" ? keygen : join;
        if (verb == "committee")
            await Cli.Succeeds(keygen);
        string[] Entries() => [.. Directory.GetFileSystemEntries(root.Path, "*", SearchOption.AllDirectories).Order()];
        string[] before = Entries();

        await Sweep(root.Path, calls => Fault.AtEach(calls), async (disk, fault) =>
        {
            using var cli = new Cli("env", (IEnumerable<string>)[.. await disk.Launcher(fault), Cli.Binary, .. command]);
            if ((await cli.Finish()).Code is int code and not 0)
            {
                // The next try finds what the first found, and that one works.
                disk.AssertBlames(fault, code, cli.Errors);
                Assert.Equal(before, Entries());
                return;
            }

            disk.AssertAllIsStored();
            if (verb == "keygen")
                await Cli.Succeeds(join);
            Assert.Equal([1], NodeSetup.Read(node, NodeSettings.Read(node)).Log.Segments());
            File.Delete(committee);
            if (verb != "committee")
                Directory.Delete(made, recursive: true);
        });
    }

    [SkippableFact]
    public async Task A_first_start()
    {
        using var subject = await Subject.Alone();
        await SweepRuns(subject, calls => Fault.AtEachChange(calls.TakeWhile(call => call.Thread != "log")), () => true);
    }

    [SkippableFact]
    public async Task A_restart_with_a_torn_tail_a_lost_index_and_a_lower_retention()
    {
        using var subject = await Subject.Alone();
        await subject.Fill(segments: 4);
        File.AppendAllBytes(subject.Log.Segment(subject.Log.Segments()[^1]), [1, 2, 3]);
        subject.DeleteIndex();
        await SweepRuns(
            subject, calls => Fault.AtEachChange(calls.TakeWhile(call => call.Thread != "log").Where(IsOnTheLog)), () => true,
            LowRetention);
    }

    [SkippableTheory]
    [InlineData("fsync")]
    [InlineData("os")]
    public async Task Appending_changing_segments_pruning_and_stopping(string durability)
    {
        using var subject = await Subject.Alone();

        // The two differ only in what a flush covers.
        bool Counts(DiskCall call) => durability == "fsync" || call.Name == "sync";
        await SweepRuns(
            subject, calls => Fault.AtEachChange(calls.SkipWhile(call => call.Thread != "log").Where(Counts), most: 3),
            () => subject.Log.Segments()[0] > 3, [.. LowRetention, "--durability", durability]);
    }

    [SkippableFact]
    public async Task Without_flushes_no_sync_has_most_of_a_segment_to_write()
    {
        using var subject = await Subject.Alone();
        using var disk = new FaultyDisk(subject.Cluster.Directory);
        await subject.Start(await disk.Launcher(null), "--durability", "os");
        await subject.SubmitUntil(() => subject.Log.Segments()[^1] > 1);
        await subject.Stop();

        (long written, long synced, long most) = (0, 0, 0);
        foreach (DiskCall call in disk.Calls.Where(call => call.Path.EndsWith("01.segment", StringComparison.Ordinal)))
        {
            if (call.Name == "write")
                written = call.Offset + call.Length;
            else if (call.Name == "sync")
                (most, synced) = (Math.Max(most, written - synced), written);
        }

        Assert.InRange(most, 1, written / 2);
    }

    [SkippableTheory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task A_recovery(bool isLost)
    {
        using var subject = await Subject.WithPeer();
        await subject.Cluster.Start([1]);
        await subject.Fill(segments: 2);
        await subject.Cluster.Stop(1, 15);
        Subject.Flip(subject.Log.Segment(subject.Log.Segments()[^1]), 30);
        Action restore = subject.Save();
        bool WouldSign()
        {
            Signing signing = Signing.Recovering;
            Exception refusal = Record.Exception(() => signing = StoredNode.Read(subject.Directory).Replay().Replica.Signing);
            return refusal is not InvalidDataException && signing == Signing.Active && !File.Exists(subject.Log.RecoveryMarker);
        }

        await Sweep(subject.Directory, calls => Fault.AtEachChange(calls.Where(IsOnTheLog)), async (disk, fault) =>
        {
            restore();
            if (isLost)
                Directory.Delete(subject.Log.Directory, recursive: true);
            await subject.TryStart(await disk.Launcher(fault), "--recover");
            if ((await subject.Process.Finish()).Code is int code and not 0)
            {
                disk.AssertBlames(fault, code, subject.Process.Errors);
                Assert.False(WouldSign());

                // Once the marker is there, the flag is not needed again.
                await subject.Start(await disk.Launcher(null), File.Exists(subject.Log.RecoveryMarker) ? [] : ["--recover"]);
                await subject.Stop();
            }

            Assert.False(WouldSign());
            disk.AssertAllIsStored();
            Assert.Empty(subject.Problems());
        });
    }

    [SkippableFact]
    public async Task The_key_value_store_keeps_its_old_state_when_it_cannot_store_the_new()
    {
        using var cluster = await TestCluster.Started(1);
        using var states = new TemporaryDirectory();
        using var disk = new FaultyDisk(states.Path);
        File.WriteAllText(states["state"], "{}");
        var fault = new Fault("*:write:*", Fault.InputOutput);
        string[] command =
        [
            .. await disk.Launcher(fault), "dotnet", Cli.KeyValueStore,
            $"{cluster.ClientPort(0)}", states["state"], "set", "a", "1",
        ];
        using var program = new Cli("env", (IEnumerable<string>)command);
        disk.AssertBlames(fault, (await program.Finish()).Code, program.Errors);
        Assert.Contains(disk.Calls, call => call.Name == "open-synced");
        Assert.Equal("{}", File.ReadAllText(Assert.Single(Directory.GetFiles(states.Path))));
    }

    private static bool IsOnTheLog(DiskCall call) => call.Path.Contains("/log") || call.Name == "sync";

    private Task SweepRuns(
        Subject subject, Func<List<DiskCall>, IEnumerable<Fault>> choose, Func<bool> isEnough, params string[] flags)
    {
        Action restore = subject.Save();
        HashSet<string> tried = [];
        return Sweep(subject.Cluster.Directory, choose, async (disk, fault) =>
        {
            restore();
            if (await subject.TryStart(await disk.Launcher(fault), flags))
                await subject.TrySubmitUntil(isEnough);
            if ((await subject.Process.Finish()).Code is int code and not 0)
                disk.AssertBlames(fault, code, subject.Process.Errors);
            else
                disk.AssertAllIsStored();

            // Many faults end a start between the same two changes, and leave the same files.
            var changes = disk.Calls.Where(call => call.TakesRoom && (call.IsDone || call.Name == "sync"));
            if (fault is null || !tried.Add(string.Concat(changes)))
                return;
            await subject.Start(await disk.Launcher(null), flags);
            await subject.AssertGoesOn();
            await subject.Stop();
            disk.AssertAllIsStored();
            Assert.Empty(subject.Problems());
        });
    }

    /// <summary>A trial without a fault shows which calls there are.</summary>
    private async Task Sweep(
        string directory, Func<List<DiskCall>, IEnumerable<Fault>> choose, Func<FaultyDisk, Fault, Task> trial)
    {
        using var sound = new FaultyDisk(directory);
        await trial(sound, null);
        (List<Fault> faults, int struck) = ([.. choose(sound.Calls)], 0);
        foreach (Fault fault in faults)
        {
            using var disk = new FaultyDisk(directory);
            if (await Record.ExceptionAsync(() => trial(disk, fault)) is Exception error)
                Assert.Fail($"{fault}: {error}");
            struck += disk.Calls.Count(call => call.IsInjected);
        }

        // Threads do not make quite the same calls in each run.
        output.WriteLine($"{struck} of {faults.Count} faults struck");
        Assert.InRange(struck, Math.Max(5, faults.Count * 2 / 3), faults.Count);
    }
}
