using System.Net.Sockets;
using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates;
using System.Text;
using System.Text.Json;
using Angelfish.Protocol;
using Angelfish.Runtime;
using Angelfish.Simulation;
using Angelfish.Storage;

namespace Angelfish.Cli;

/// <summary>The counters of one status.</summary>
internal sealed record Sample(JsonElement Status)
{
    public long this[string name] => Status.GetProperty(name).GetInt64();

    public double CpuSeconds => Status.GetProperty("cpu_seconds").GetDouble();

    public JsonElement[] Loops => [.. Status.GetProperty("loops").EnumerateArray()];

    public IEnumerable<int> DatagramBytes => Status.GetProperty("peers").EnumerateArray()
        .Select(peer => peer.TryGetProperty("datagram_bytes", out JsonElement bytes) ? bytes.GetInt32() : 0)
        .Where(bytes => bytes > 0);
}

/// <summary>A committee of validator processes on loopback, in a directory that is removed afterwards.</summary>
internal sealed class LocalCluster(string parentDirectory, PingTable? network, Placement placement) : IDisposable
{
    private static readonly TimeSpan WaitLimit = TimeSpan.FromSeconds(60);

    private readonly string _name = $"angelfish-bench-{Path.GetRandomFileName()}";
    private readonly List<ValidatorProcess> _validators = [];

    private WideArea? _wideArea;

    public IReadOnlyList<ValidatorProcess> Validators => _validators;

    /// <summary>From the first validator's start until all had every link.</summary>
    public TimeSpan LinkUpTime { get; private set; }

    /// <summary>Whether the client and HTTP ports get TLS, with a certificate that is made for the run.</summary>
    public bool HasTls { get; init; }

    public NodeDialler Dialler { get; private set; } = NodeDialler.Plain;

    private string Home => Path.Combine(parentDirectory, _name);

    /// <summary>Finds free ports below those that the kernel hands out by itself.</summary>
    public static int FindBasePort(int nodes)
    {
        for (int attempt = 0; attempt < 100; attempt++)
        {
            int first = Random.Shared.Next(10_000, 32_000);
            if (Enumerable.Range(0, ClusterPlan.PortsPerNode * nodes)
                .All(offset => IsFree(first + offset, offset % ClusterPlan.PortsPerNode == 0)))
            {
                return first;
            }
        }
        throw new IOException(
            $"found no {ClusterPlan.PortsPerNode * nodes} free ports in a row; name the first with --base-port");
    }

    /// <summary>Starts the first <paramref name="running"/> validators, and waits until they are all linked.</summary>
    public async Task StartAsync(ClusterPlan plan, int running, string[] flags, CancellationToken cancel)
    {
        if (!plan.Write(Home).IsQuorum(ValidatorSet.Of(Enumerable.Range(0, running).Select(id => new ValidatorId(id)))))
        {
            throw new InvalidDataException(
                $"{running} of {plan.Nodes} validators are no quorum, so nothing would commit; lower --crashed");
        }

        var committee = CommitteeFile.Load(Path.Combine(Home, CommitteeFile.Name));
        _wideArea = network is null ? null : new WideArea(committee, network);
        for (int id = 0; id < running; id++)
            Prepare(id);

        if (HasTls)
            flags = [.. flags, $"--tls-certificate={MakeCertificate()}"];
        TimeSpan start = Clock.Now;
        await Task.Factory.StartNew(
            () => StartAll(plan, running, flags), CancellationToken.None, TaskCreationOptions.LongRunning, TaskScheduler.Default);
        if (await WaitAsync(sample => sample["peers_connected"] == running - 1, cancel) is null)
            throw new IOException($"the validators did not link up within {WaitLimit.TotalSeconds} s");
        LinkUpTime = Clock.Now - start;
    }

    public async Task<Sample[]> SampleAsync(CancellationToken cancel) =>
        await Task.WhenAll(_validators.Select(async validator => new Sample(await validator.Http.StatusAsync(cancel))));

    /// <summary>Polls until the condition holds for every validator. Returns null if it does not in time.</summary>
    public async Task<Sample[]?> WaitAsync(Predicate<Sample> condition, CancellationToken cancel)
    {
        // Each status costs a large committee time that it needs for its work.
        var pause = TimeSpan.FromMilliseconds(Math.Max(50, 10 * _validators.Count));
        for (TimeSpan end = Clock.Now + WaitLimit; Clock.Now < end; await Task.Delay(pause, cancel))
        {
            try
            {
                if (await SampleAsync(cancel) is var samples && Array.TrueForAll(samples, condition))
                    return samples;
            }
            catch (IOException)
            {
                ThrowIfAnyExited();
            }
        }
        return null;
    }

    public void ThrowIfAnyExited()
    {
        _wideArea?.ThrowIfFailed();
        _validators.ForEach(validator => validator.ThrowIfExited());
    }

    public void Stop()
    {
        _validators.ForEach(validator => validator.BeginStop());
        _validators.ForEach(validator => validator.WaitForStop());
    }

    public void Dispose()
    {
        Stop();
        _validators.ForEach(validator => validator.Dispose());
        _wideArea?.Dispose();
        foreach (string parent in placement.Disks.Append(parentDirectory))
        {
            if (Directory.Exists(Path.Combine(parent, _name)))
                Directory.Delete(Path.Combine(parent, _name), recursive: true);
        }
    }

    private static bool IsFree(int port, bool isUdp)
    {
        try
        {
            Ports.Bind(new(System.Net.IPAddress.Loopback, port), isUdp ? ProtocolType.Udp : ProtocolType.Tcp, "a trial")
                .Dispose();
            return true;
        }
        catch (IOException)
        {
            return false;
        }
    }

    private string MakeCertificate()
    {
        OpenSsl.Require();
        string path = Path.GetFullPath(Path.Combine(Home, "tls.pem"));
        using var key = ECDsa.Create(ECCurve.NamedCurves.nistP256);
        using X509Certificate2 certificate = new CertificateRequest("CN=bench", key, HashAlgorithmName.SHA256)
            .CreateSelfSigned(DateTimeOffset.UtcNow.AddDays(-1), DateTimeOffset.UtcNow.AddYears(1));
        byte[] text = Encoding.ASCII.GetBytes($"{certificate.ExportCertificatePem()}\n{key.ExportPkcs8PrivateKeyPem()}\n");
        NewFiles.Make(made => made.AddFile(path, text, isPrivate: true));
        Dialler = new NodeDialler(new AngelfishTlsOptions { PinnedFile = path });
        return path;
    }

    private void Prepare(int id)
    {
        string node = ClusterPlan.NodeDirectory(Home, id), log = NodeFiles.LogOf(node).Directory;
        _wideArea?.CommitteeAsSeenBy(id).Write(Path.Combine(node, CommitteeFile.Name));
        if (placement.Disks.Length == 0)
            return;
        string elsewhere = Path.Combine(placement.Disks[id % placement.Disks.Length], _name, $"log-{id}");
        Directory.CreateDirectory(elsewhere);
        foreach (string file in Directory.GetFiles(log))
            File.Move(file, Path.Combine(elsewhere, Path.GetFileName(file)));
        Directory.Delete(log);
        Directory.CreateSymbolicLink(log, elsewhere);
    }

    /// <summary>On a thread of its own, whose priority they inherit. A network does not wait its turn for a core.</summary>
    private void StartAll(ClusterPlan plan, int running, string[] flags)
    {
        if (_wideArea is not null)
        {
            flags = [.. flags, $"--committee={CommitteeFile.Name}"];
            Os.Check(Os.LowerThreadPriority(15), "lower the validators' priority");
        }

        for (int id = 0; id < running; id++)
        {
            _validators.Add(new ValidatorProcess(
                id, ClusterPlan.NodeDirectory(Home, id), new NodeHttp(plan.HttpAddress(id), Dialler), placement.CommandOf(id),
                placement.FlagsOf(id, flags)));
        }
    }
}
