using System.Globalization;
using Microsoft.AspNetCore.Http;

namespace Angelfish.Node;

/// <summary>GET /v1/status.</summary>
internal sealed class StatusRoute(
    NodeSetup setup, Wiring wiring, CommitFeed feed, Published<ReplicaState> replica, ITransport transport,
    BlsSignatures signatures)
{
    public Task HandleAsync(HttpContext context) => context.ReplyAsync(StatusCodes.Status200OK, json =>
    {
        (OutputRecord commit, ReplicaState state) = (feed.Latest, replica.Value);
        json.WriteNumber("validator", setup.Self.Value);
        json.WriteString("chain_id", setup.Committee.ChainId.ToString());
        json.WriteNumber("committee_size", setup.Committee.Size);
        json.WriteNumber("peers_connected", state.PeersConnected);
        json.WriteNumber("round", state.Round.Value);
        json.WriteNumber("floor", state.Floor.Value);
        json.WriteNumber("commit_index", commit.Index);
        json.WriteString("chain_hash", commit.ChainHash.ToString());
        json.WriteNumber("committed_transactions", commit.TotalTransactions);
        json.WriteNumber("checkpoint_index", state.CertifiedCheckpoint);
        json.WriteBoolean("catching_up", state.IsCatchingUp);
        json.WriteNumber("equivocations", state.Equivocations);
        json.WriteNumber("queued_bytes", wiring.QueuedBytes);
        json.WriteNumber("dropped_frames", transport.DroppedFrames);
        json.WriteNumber("pairings", signatures.Pairings);
        json.WriteNumber("loop_allocated_bytes", wiring.Loops.Sum(loop => loop.AllocatedBytes));
        json.WriteNumber("cpu_seconds", Environment.CpuUsage.TotalTime.TotalSeconds);
        json.WriteNumber("peak_rss_bytes", PeakResidentBytes());
    });

    private static long PeakResidentBytes() => 1024 * File.ReadLines("/proc/self/status")
        .Where(line => line.StartsWith("VmHWM:", StringComparison.Ordinal))
        .Sum(line => long.Parse(line["VmHWM:".Length..^"kB".Length], CultureInfo.InvariantCulture));
}
