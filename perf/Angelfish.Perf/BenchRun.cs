using System.Diagnostics;
using System.Text.Json;

namespace Angelfish.Perf;

/// <summary>What one <c>angelfish bench --json</c> has printed.</summary>
internal sealed record BenchRun(JsonElement Json)
{
    public double PerSecond => Json.GetProperty("tx_per_second").GetDouble();

    public double CpuMicroseconds =>
        1e6 * Json.GetProperty("node_cpu_seconds").GetDouble() / Json.GetProperty("committed_tx").GetDouble();

    public static BenchRun Of(string binary, IEnumerable<string> flags)
    {
        using Process bench =
            Process.Start(new ProcessStartInfo(binary, ["bench", "--json", .. flags]) { RedirectStandardOutput = true })
            ?? throw new IOException($"cannot start {binary}");
        string output = bench.StandardOutput.ReadToEnd();
        bench.WaitForExit();
        return bench.ExitCode == 0 ? new BenchRun(JsonElement.Parse(output)) : throw new IOException($"{binary} bench failed");
    }

    public double Latency(string name) => Json.GetProperty("latency_ms").GetProperty(name).GetDouble();

    public override string ToString() =>
        $"{PerSecond,9:N0} tx/s {CpuMicroseconds,7:0.00} µs/tx  mean {Latency("mean"),7:0.0} ms  p99 {Latency("p99"),7:0.0} ms";
}
