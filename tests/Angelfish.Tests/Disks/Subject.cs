using System.Net.Sockets;
using System.Security.Cryptography;
using Angelfish.Client;
using Angelfish.Node;
using Angelfish.Storage;

namespace Angelfish.Tests;

/// <summary>Validator 0 of a cluster, whose disk a test mistreats, and the receipts that it has given.</summary>
internal sealed class Subject(TestCluster cluster) : IDisposable
{
    /// <summary>A transaction spans pages, and a few fill a segment.</summary>
    private const int TransactionBytes = 10_000;

    private List<(Receipt Receipt, Digest Transaction)> _receipts = [];

    public TestCluster Cluster => cluster;

    public string Directory => cluster.NodeDirectory(0);

    public LogFiles Log => NodeFiles.LogOf(Directory);

    /// <summary>The latest process.</summary>
    public Cli Process { get; private set; }

    public static async Task<Subject> Alone() => new(await TestCluster.Init(1, null, "--gc-depth", "4"));

    /// <summary>Validator 1 is a quorum by itself, so the subject can recover.</summary>
    public static async Task<Subject> WithPeer() => new(await TestCluster.Init(2, null, "--gc-depth", "4", "--stakes", "1,9"));

    public static void Flip(string path, long offset)
    {
        byte[] bytes = File.ReadAllBytes(path);
        bytes[offset] ^= 0x10;
        File.WriteAllBytes(path, bytes);
    }

    /// <summary>Returns whether it runs.</summary>
    /// <param name="launcher">What goes before the binary.</param>
    public async Task<bool> TryStart(string[] launcher, params string[] flags)
    {
        string[] command =
            [.. launcher, Cli.Binary, "run", "--dir", Directory, "--stop-with-input", "--segment-bytes", "32KiB", .. flags];
        Process?.Dispose();
        Process = new Cli(command[0], command.Skip(1));

        // Hundreds of starts add up, so this looks more often than Wait does.
        using var limit = new CancellationTokenSource(Wait.Limit);
        while (!Process.HasExited && !Process.Errors.Contains(" is running "))
            await Task.Delay(2, limit.Token);
        return !Process.HasExited;
    }

    public async Task Start(string[] launcher, params string[] flags)
    {
        if (!await TryStart(launcher, flags))
            Assert.Fail($"exit code {(await Process.Exit()).Code}: {Process.Errors}");
    }

    /// <summary>Returns what it says.</summary>
    public async Task<string> FailToStart(string[] launcher, params string[] flags)
    {
        Assert.False(await TryStart(launcher, flags), Process.Errors);
        Assert.Equal(1, (await Process.Exit()).Code);
        return Process.Errors;
    }

    public async Task Stop() => Assert.True((await Process.Finish()).Code == 0, Process.Errors);

    /// <summary>Submits one at a time until the condition holds, and returns false if the validator ends first.</summary>
    public async Task<bool> TrySubmitUntil(Func<bool> condition)
    {
        using var limit = new CancellationTokenSource(Wait.Limit);
        try
        {
            using var submitter =
                new Submitter(await NodeConnection.OpenAsync(cluster.ClientPort(0), ClientMode.Submit, 0, limit.Token));
            do
            {
                byte[] transaction = RandomNumberGenerator.GetBytes(TransactionBytes);
                _receipts.Add((await submitter.SubmitAsync(transaction).WaitAsync(limit.Token), Digest.Of(transaction)));
            }
            while (!condition());
            return true;
        }
        catch (Exception error) when (error is IOException or SocketException)
        {
            return false;
        }
    }

    public async Task SubmitUntil(Func<bool> condition) => Assert.True(await TrySubmitUntil(condition), Process.Errors);

    /// <summary>Runs it until its log has this many segments, of which the last holds a transaction.</summary>
    public async Task Fill(int segments)
    {
        await Start([]);
        await SubmitUntil(() => Log.Segments() is [.., int last] && last >= segments
            && EndOfRecords(last) is > TransactionBytes and < 2 * TransactionBytes);
        await Stop();
    }

    /// <summary>It gives one more receipt, and each names its transaction unless that commit is pruned.</summary>
    public async Task AssertGoesOn()
    {
        await SubmitUntil(() => true);
        Assert.Equal(_receipts.OrderBy(each => each.Receipt.Commit).DistinctBy(each => each.Receipt), _receipts);
        Assert.InRange(await cluster.Status(0, "committed_transactions"), _receipts.Count, long.MaxValue);
        Dictionary<long, OutputCommit> commits = null;
        await Wait.Until(async () =>
        {
            // The pruner may overtake the reading.
            long first = await cluster.Status(0, "first_commit");
            Exception error = await Record.ExceptionAsync(
                async () => commits = (await cluster.Commits(0, $"from={first}")).ToDictionary(commit => commit.Index));
            if (await cluster.Status(0, "first_commit") > first)
                return false;
            Assert.True(error is null, $"{error?.Message} {Process.Errors}");
            Assert.All(
                _receipts.Where(each => each.Receipt.Commit >= first),
                each => Assert.Equal(each.Transaction, commits[each.Receipt.Commit].Transactions[each.Receipt.Position]));
            return true;
        });
    }

    public List<string> Problems()
    {
        using var verifier = new LogVerifier(StoredNode.Read(Directory));
        verifier.Run((_, _) => { });
        return verifier.Problems;
    }

    public void DeleteIndex() => Array.ForEach(Log.Indexes(), number => File.Delete(Log.Index(number)));

    /// <summary>Returns what puts the log and the receipts back as they are now.</summary>
    public Action Save()
    {
        var files = System.IO.Directory.GetFiles(Log.Directory).ToDictionary(path => path, File.ReadAllBytes);
        var receipts = _receipts.ToList();
        return () =>
        {
            Array.ForEach(System.IO.Directory.CreateDirectory(Log.Directory).GetFiles(), file => file.Delete());
            foreach ((string path, byte[] bytes) in files)
                File.WriteAllBytes(path, bytes);
            _receipts = [.. receipts];
        };
    }

    public void Dispose()
    {
        Process?.Dispose();
        cluster.Dispose();
    }

    private int EndOfRecords(int segment) => File.ReadAllBytes(Log.Segment(segment)).AsSpan().LastIndexOfAnyExcept((byte)0);
}
