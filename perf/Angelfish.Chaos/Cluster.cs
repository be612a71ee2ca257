using System.Diagnostics;
using System.Text.Json;

namespace Angelfish.Chaos;

/// <summary>Four validator processes on loopback, in a directory that is removed afterwards.</summary>
internal sealed class Cluster(string binary, int basePort, params string[] runFlags) : IDisposable
{
    public const int Size = 4;

    private readonly string _directory = Directory.CreateTempSubdirectory("angelfish-chaos-").FullName;
    private readonly Child?[] _running = new Child?[Size];
    private readonly HttpClient _http = new(new SocketsHttpHandler { UseProxy = false }) { Timeout = TimeSpan.FromSeconds(5) };

    public static int[] All => [.. Enumerable.Range(0, Size)];

    public Child this[int node] => _running[node] ?? throw new InvalidOperationException($"Validator {node} is down.");

    public int PeerPort(int node) => basePort + (3 * node);

    public HostAndPort ClientPort(int node) => new("127.0.0.1", PeerPort(node) + 1);

    public string NodeDirectory(int node) => Path.Combine(_directory, $"node-{node}");

    public async Task InitAsync(int garbageDepth)
    {
        await Child.RunAsync(
            binary, "init", "--dir", _directory, "--nodes", $"{Size}", "--base-port", $"{basePort}", "--gc-depth",
            $"{garbageDepth}");
        Start(All);
        await WaitAsync("all to link up", All, status => status["peers_connected"] == Size - 1);
    }

    public void Start(params int[] nodes)
    {
        foreach (int node in nodes)
            _running[node] = new Child(binary, ["run", "--dir", NodeDirectory(node), "--stop-with-input", .. FlagsOf(node)]);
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

    public async Task<Status> StatusAsync(int node) =>
        new(JsonElement.Parse(await _http.GetStringAsync(new Uri($"http://127.0.0.1:{PeerPort(node) + 2}/v1/status"))));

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
        Directory.Delete(_directory, recursive: true);
    }

    /// <summary>Transports with commas between them are dealt to the validators in turn.</summary>
    private IEnumerable<string> FlagsOf(int node) => runFlags.Select((flag, index) =>
        index > 0 && runFlags[index - 1] == "--transport" && flag.Split(',') is var kinds ? kinds[node % kinds.Length] : flag);

    private async Task ThrowIfAnyExitedAsync()
    {
        if (Array.FindIndex(_running, child => child is { HasExited: true }) is >= 0 and int node)
            throw new BreachException($"validator {node} ended by itself: {await this[node].Errors}");
    }
}

internal sealed record Status(JsonElement Json)
{
    public long this[string name] => Json.GetProperty(name).GetInt64();

    public bool Is(string name) => Json.GetProperty(name).GetBoolean();
}
