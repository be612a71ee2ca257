using System.Globalization;
using Microsoft.AspNetCore.Http;

namespace Angelfish.Node;

/// <summary>GET /v1/status.</summary>
internal sealed class StatusRoute(
    NodeSetup setup, Wiring wiring, CommitFeed feed, ConsensusRole consensus, ITransport transport,
    SignatureRole signatures)
{
    public Task HandleAsync(HttpContext context) => context.ReplyAsync(StatusCodes.Status200OK, json =>
    {
        (OutputRecord commit, ReplicaState state) = (feed.Latest, consensus.State.Value);
        json.WriteNumber("validator", setup.Self.Value);
        json.WriteString("chain_id", setup.Committee.ChainId.ToString());
        json.WriteNumber("committee_size", setup.Committee.Size);
        json.WriteNumber("peers_connected", state.Linked.Count);
        json.WriteNumber("round", state.Round.Value);
        json.WriteNumber("floor", state.Floor.Value);
        json.WriteNumber("first_commit", feed.FirstCommit);
        json.WriteNumber("commit_index", commit.Index);
        json.WriteString("chain_hash", commit.ChainHash.ToString());
        json.WriteNumber("committed_transactions", commit.TotalTransactions);
        json.WriteNumber("ordered_index", state.OrderedIndex);
        json.WriteNumber("checkpoint_index", state.CertifiedCheckpoint);
        json.WriteBoolean("catching_up", state.IsCatchingUp);
        json.WriteBoolean("behind_retention", state.IsBehindRetention);
        json.WriteNumber("gap_first", feed.Gap.First);
        json.WriteNumber("gap_last", feed.Gap.Last);
        json.WriteBoolean("recovering", state.Signing == Signing.Recovering);
        json.WriteBoolean("stopped_signing", state.Signing == Signing.Stopped);
        json.WriteNumber("log_bytes", consensus.Pruner.Bytes());
        json.WriteNumber("equivocations", state.Equivocations);
        json.WriteNumber("queued_bytes", wiring.QueuedBytes);
        json.WriteNumber("dropped_frames", transport.DroppedFrames);
        json.WriteBoolean("signs_echoes", state.SignsEchoes);
        json.WriteNumber("unanimity_misses", state.UnanimityMisses);
        json.WriteNumber("flushes", consensus.Recorder.Flushes);
        json.WriteNumber("collections", GC.CollectionCount(0));
        json.WriteNumber("pairings", signatures.Pairings);
        json.WriteNumber("loop_allocated_bytes", wiring.Loops.Sum(loop => loop.AllocatedBytes));
        json.WriteNumber("cpu_seconds", Environment.CpuUsage.TotalTime.TotalSeconds);
        json.WriteNumber("peak_rss_bytes", PeakResidentBytes());
    });

    private static long PeakResidentBytes() => 1024 * File.ReadLines("/proc/self/status")
        .Where(line => line.StartsWith("VmHWM:", StringComparison.Ordinal))
        .Sum(line => long.Parse(line["VmHWM:".Length..^"kB".Length], CultureInfo.InvariantCulture));
}
