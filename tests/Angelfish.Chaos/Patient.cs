using System.Net;

namespace Angelfish.Chaos;

/// <summary>The last member of a cluster, whose disk, process and links can be made to ail and to recover.</summary>
internal sealed class Patient(Cluster cluster) : IDisposable
{
    public const int Node = Cluster.Size - 1;

    private const int Stop = 19;
    private const int Continue = 18;

    private readonly SlowDisk _disk = new(cluster.Root);
    private readonly LossyRelay _relay =
        new([.. Cluster.All.Select(node => new IPEndPoint(IPAddress.Loopback, cluster.PeerPort(node)))]);

    /// <summary>Starts the whole cluster, with the relay in the patient's links and in no others.</summary>
    public async Task StartAsync(string binary)
    {
        foreach (int node in Cluster.All)
            cluster.Redirect(node, peer => node == Node || peer == Node ? _relay.Addresses[peer].Port : cluster.PeerPort(peer));
        cluster.StartWith(Node, await _disk.LauncherAsync(binary));
        cluster.Start(Cluster.All[..Node]);
        await cluster.WaitForLinksAsync();
    }

    public async Task DieAsync(Task until)
    {
        await cluster.KillAsync(Node);
        await until;
        cluster.Start(Node);
    }

    public async Task DelayFlushesAsync(TimeSpan delay, Task until)
    {
        _disk.SetDelay(delay);
        await until;
        _disk.SetDelay(TimeSpan.Zero);
    }

    public async Task StutterAsync(TimeSpan stopped, TimeSpan running, Task until)
    {
        while (!until.IsCompleted)
        {
            cluster[Node].Signal(Stop);
            await Task.Delay(stopped);
            cluster[Node].Signal(Continue);
            await Task.Delay(running);
        }
    }

    public async Task DelayLinksAsync(TimeSpan delay, Task until)
    {
        _relay.Delay = delay;
        await until;
        _relay.Delay = TimeSpan.Zero;
    }

    public async Task LoseAsync(double share, Task until)
    {
        _relay.Loss = share;
        await until;
        _relay.Loss = 0;
    }

    public async Task CutAsync(bool inbound, Task until)
    {
        var address = new IPEndPoint(IPAddress.Loopback, cluster.PeerPort(Node));
        _relay.IsCut = (from, to) => address.Equals(inbound ? to : from);
        await until;
        _relay.IsCut = null;
    }

    public void Dispose() => _relay.Dispose();
}
