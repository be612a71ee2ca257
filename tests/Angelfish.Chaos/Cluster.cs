using System.Diagnostics;
using System.Text.Json;
using Angelfish.Node;
using Angelfish.Storage;

namespace Angelfish.Chaos;

/// <summary>Four validator processes and any that join, in a directory that is removed afterwards.</summary>
internal sealed class Cluster(string binary, int basePort, params string[] runFlags) : IDisposable
{
    public const int Size = 4;

    private readonly Child?[] _running = new Child?[2 * Size];
    private readonly HttpClient _http = new(new SocketsHttpHandler { UseProxy = false }) { Timeout = TimeSpan.FromSeconds(5) };

    public static int[] All => [.. Enumerable.Range(0, Size)];

    public string Root { get; } = Directory.CreateTempSubdirectory("angelfish-chaos-").FullName;

    /// <summary>Where clients find each validator.</summary>
    public Func<int, string> HostOf { get; init; } = _ => "127.0.0.1";

    public Child this[int node] => _running[node] ?? throw new InvalidOperationException($"Validator {node} is down.");

    public int PeerPort(int node) => basePort + (3 * node);

    public HostAndPort ClientPort(int node) => new(HostOf(node), PeerPort(node) + 1);

    public HostAndPort HttpPort(int node) => new(HostOf(node), PeerPort(node) + 2);

    public string NodeDirectory(int node) => Path.Combine(Root, $"node-{node}");

    /// <summary>Gives the node a committee file of its own, in which it finds each other member at this loopback port.</summary>
    public void Redirect(int node, Func<int, int> portOf)
    {
        var file = CommitteeFile.Load(Path.Combine(Root, CommitteeFile.Name));
        MemberEntry[] members = [.. file.Members.Select(
            (member, id) => id == node ? member : member with { Address = new HostAndPort("127.0.0.1", portOf(id)) })];
        string own = Path.Combine(NodeDirectory(node), CommitteeFile.Name);
        File.Delete(own);
        new CommitteeFile(members, file.Committee.Rules).Write(own);
        string settings = Path.Combine(NodeDirectory(node), NodeSettings.FileName);
        File.WriteAllText(settings, File.ReadAllText(settings).Replace($"../{CommitteeFile.Name}", CommitteeFile.Name));
    }

    public async Task InitAsync(int garbageDepth)
    {
        await CreateAsync("--gc-depth", $"{garbageDepth}");
        Start(All);
        await WaitForLinksAsync();
    }

    /// <summary>Writes the committee's files, and starts nobody.</summary>
    public Task CreateAsync(params string[] initFlags) =>
        Child.RunAsync(binary, ["init", "--dir", Root, "--nodes", $"{Size}", "--base-port", $"{basePort}", .. initFlags]);

    public string MemberFile(int node) => Path.Combine(NodeDirectory(node), MemberEntry.FileName);

    /// <summary>So that it can be added. One that is not of the first committee also gets its keys.</summary>
    public async Task MakeMemberFileAsync(int node)
    {
        if (node >= Size)
        {
            await Child.RunAsync(binary, "keygen", "--dir", NodeDirectory(node), "--address", $"127.0.0.1:{PeerPort(node)}");
            return;
        }

        MemberEntry member = CommitteeFile.Load(Path.Combine(Root, CommitteeFile.Name)).Members[node];
        NewFiles.Make(made => ConfigObject.Write(made, MemberFile(node), isSecret: false, member.Write));
    }

    /// <summary>Writes the file of that epoch from the node's present one, and returns its path.</summary>
    public async Task<string> NextAsync(int node, int epoch, params string[] flags)
    {
        await WaitAsync($"the file of epoch {epoch - 1}", [node], _ => PresentEpoch(node) == epoch - 1);
        string file = Path.Combine(Root, $"epoch-{epoch}.json");
        await Child.RunAsync(binary, ["committee", "next", "--dir", NodeDirectory(node), "--out", file, .. flags]);
        return file;
    }

    /// <summary>One that has never run takes it as its committee file.</summary>
    public async Task GiveAsync(int node, string file)
    {
        string own = Path.Combine(NodeDirectory(node), CommitteeFile.Name);
        if (node >= Size && !File.Exists(own))
            File.Copy(file, own);
        else
            await Child.RunAsync(binary, "committee", "prepare", "--dir", NodeDirectory(node), file);
    }

    public Task WaitForLinksAsync() => WaitAsync("all to link up", All, status => status["peers_connected"] == Size - 1);

    public void Start(params int[] nodes)
    {
        foreach (int node in nodes)
            StartWith(node, [binary]);
    }

    /// <param name="launcher">The command up to the word <c>run</c>: a binary, or a program that becomes one.</param>
    public void StartWith(int node, string[] launcher, params string[] flags) => _running[node] = new Child(
        launcher[0], [.. launcher[1..], "run", "--dir", NodeDirectory(node), "--stop-with-input", .. FlagsOf(node), .. flags]);

    /// <summary>Stops it as an operator would. It must end without an error.</summary>
    public async Task StopAsync(int node)
    {
        this[node].Signal(15);
        await this[node].OutputAsync();
        this[node].Dispose();
        _running[node] = null;
    }

    /// <summary>Kills them all at once. None may have ended by itself, or have complained of a signature.</summary>
    public async Task KillAsync(params int[] nodes)
    {
        await ThrowIfAnyExitedAsync();
        Array.ForEach(nodes, node => this[node].Signal(9));
        foreach (int node in nodes)
        {
            Task<string> errors = this[node].Errors;
            this[node].Dispose();
            _running[node] = null;
            if ((await errors).Split('\n')
                .FirstOrDefault(line => line.Contains(" warn ") && line.Contains(" sign")) is string line)
            {
                throw new BreachException($"validator {node} said: {line}");
            }
        }
    }

    public Child Load(IEnumerable<int> nodes, string rate, double seconds) => new(
        binary, "load", "--to", string.Join(',', nodes.Select(ClientPort)), "--rate", rate, "--duration", $"{seconds}", "--json");

    public Task<string> VerifyLogAsync(int node) => Child.RunAsync(binary, "log", "verify", "--dir", NodeDirectory(node));

    public async Task<Status> StatusAsync(int node)
    {
        using HttpResponseMessage health = await _http.GetAsync(new Uri($"http://{HttpPort(node)}/healthz"));
        string status = await _http.GetStringAsync(new Uri($"http://{HttpPort(node)}/v1/status"));
        return new Status(JsonElement.Parse(status), health.IsSuccessStatusCode);
    }

    public async Task WaitAsync(string what, int[] nodes, Predicate<Status> condition, int seconds = 90)
    {
        for (var watch = Stopwatch.StartNew(); watch.Elapsed.TotalSeconds < seconds; await Task.Delay(20))
        {
            try
            {
                if (Array.TrueForAll(await Task.WhenAll(nodes.Select(StatusAsync)), condition))
                    return;
            }
            catch (Exception error) when (error is HttpRequestException or TaskCanceledException)
            {
                await ThrowIfAnyExitedAsync();
            }
        }

        throw new BreachException(
            $"waited {seconds} s for {what}: {string.Join(' ', await Task.WhenAll(nodes.Select(StatusAsync)))}");
    }

    public void Dispose()
    {
        Array.ForEach(_running, child => child?.Dispose());
        _http.Dispose();
        Directory.Delete(Root, recursive: true);
    }

    private long PresentEpoch(int node) => Path.Combine(NodeDirectory(node), "epoch.json") is var path && File.Exists(path)
        ? CommitteeFile.Load(path).Committee.Epoch
        : 0;

    /// <summary>Transports with commas between them are dealt to the validators in turn.</summary>
    private IEnumerable<string> FlagsOf(int node) => runFlags.Select((flag, index) =>
        index > 0 && runFlags[index - 1] == "--transport" && flag.Split(',') is var kinds ? kinds[node % kinds.Length] : flag);

    private async Task ThrowIfAnyExitedAsync()
    {
        if (Array.FindIndex(_running, child => child is { HasExited: true }) is >= 0 and int node)
            throw new BreachException($"validator {node} ended by itself: {await this[node].Errors}");
    }
}

internal sealed record Status(JsonElement Json, bool IsFit)
{
    public long this[string name] => Json.GetProperty(name).GetInt64();

    public bool Is(string name) => Json.GetProperty(name).GetBoolean();
}
