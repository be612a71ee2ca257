using System.Diagnostics;
using Angelfish.Fuzz;
using Angelfish.Transport.Ngtcp2;

namespace Angelfish.Tests;

/// <summary>The C shim under AddressSanitizer and UBSan, against a peer that sends what no honest one does.</summary>
public sealed class ShimTests : IDisposable
{
    private static readonly Lazy<string> Program = new(() =>
    {
        var artifacts = new DirectoryInfo(AppContext.BaseDirectory);
        while (artifacts.Name != "artifacts")
            artifacts = artifacts.Parent;
        Run("make", "--silent", "--directory", Path.Combine(artifacts.Parent.FullName, "native"), "replay");
        return Path.Combine(artifacts.FullName, "native", "shim-replay");
    });

    private readonly TemporaryDirectory _directory = new();

    public void Dispose() => _directory.Dispose();

    [Theory]
    [InlineData("honest", "Open", "Open", 2000)]
    [InlineData("retry", "Open", "Open", 2000)]
    [InlineData("loss", "Open", "Open", 12000)]
    [InlineData("wrong key", "KeyRefused", "UnknownKey", 0)]
    [InlineData("no certificate", "Failed", "Failed", 0)]
    [InlineData("borrowed certificate", "Failed", "Failed", 0)]
    [InlineData("server with a wrong key", "UnknownKey", "KeyRefused", 0)]
    [InlineData("server with a borrowed certificate", "Failed", "Failed", 0)]
    [InlineData("half a handshake", "TimedOut", "TimedOut", 0)]
    [InlineData("close in mid-handshake", "Open", "Open", 0)]
    [InlineData("reset", "Failed", "Failed", 0)]
    [InlineData("stop sending", "Failed", "Failed", 3000)]
    [InlineData("fin", "Failed", "Failed", 0)]
    [InlineData("third stream", "Failed", "Failed", 0)]
    [InlineData("bidirectional stream", "Failed", "Failed", 0)]
    [InlineData("beyond the window", "Failed", "Failed", 0)]
    [InlineData("gaps", "Failed", "OverLimit", 0)]
    [InlineData("repeated id", "Open", "Open", 0)]
    [InlineData("repeated id behind other frames", "Open", "Open", 0)]
    [InlineData("early id", "Open", "Open", 0)]
    [InlineData("early confirmation", "Open", "Open", 0)]
    [InlineData("tls key update", "Open", "Open", 0)]
    public void A_peer_can_end_its_own_connection_and_no_more(string scenario, string client, string server, int serverGets)
    {
        int[] outcome = [.. Replay([ShimScript.Scenarios[scenario].Bytes])[0].Split(' ').Select(int.Parse)];
        Assert.Equal((client, server, serverGets), ($"{(ConnectionEnd)outcome[0]}", $"{(ConnectionEnd)outcome[3]}", outcome[5]));
    }

    [Fact]
    public void Mutated_scripts_trip_no_sanitizer_or_assertion()
    {
        byte[][] seeds = [.. ShimScript.Scenarios.Values.Select(script => script.Bytes)];
        var random = new Random(1);
        Assert.Equal(300, Replay([.. Enumerable.Range(0, 300).Select(_ => Mutations.Of(seeds, random))]).Length);
    }

    private static string Run(string program, params string[] arguments)
    {
        var start = new ProcessStartInfo(program, arguments) { RedirectStandardOutput = true, RedirectStandardError = true };
        using var process = Process.Start(start);
        Task<string> errors = process.StandardError.ReadToEndAsync();
        string output = process.StandardOutput.ReadToEnd();
        process.WaitForExit();
        Assert.True(process.ExitCode == 0, errors.Result);
        return output;
    }

    private string[] Replay(byte[][] scripts)
    {
        string[] paths = [.. scripts.Select((_, number) => _directory[$"{number}"])];
        foreach ((string path, byte[] script) in paths.Zip(scripts))
            File.WriteAllBytes(path, script);
        return Run(Program.Value, paths).Split('\n', StringSplitOptions.RemoveEmptyEntries);
    }
}
