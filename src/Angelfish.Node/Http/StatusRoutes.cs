using System.Globalization;
using System.Text.Json;
using Microsoft.AspNetCore.Http;

namespace Angelfish.Node;

/// <summary>The routes that only look: status, checkpoint, health and metrics.</summary>
internal sealed class StatusRoutes(Vitals vitals, NodeMetrics metrics)
{
    /// <summary>It grows with each change, so it is written once for each epoch.</summary>
    private Tuple<int, ReadOnlyMemory<byte>>? _committee;

    public Task StatusAsync(HttpContext context) => context.ReplyAsync(StatusCodes.Status200OK, json =>
    {
        LinkPlan plan = vitals.Plan;
        json.WriteNumber("validator", plan.Self.Value);
        json.WriteString("chain_id", vitals.Setup.Committee.ChainId.ToString());
        json.WriteNumber("committee_size", plan.Committee.Size);
        json.WriteNumber("protocol_version", plan.Committee.Rules.Version);
        json.WriteString("version", Build.Version);
        json.WriteString("revision", Build.Revision);
        ReplicaState state = vitals.State;
        WriteChange(json, plan.Committee, vitals.Change);
        WriteProgress(json, state, vitals.Feed);
        WriteParcels(json, state, vitals.Consensus.Recorder);
        WriteResources(json, state);
        WriteLoops(json, vitals.Wiring);
        json.WriteStartArray("peers");
        foreach (ValidatorId peer in Vitals.PeersIn(plan))
            WritePeer(json, state, peer, vitals.Setup.AddressOf(plan.Members[peer.Value]));
        json.WriteEndArray();
    });

    public Task CheckpointAsync(HttpContext context)
    {
        (Statement checkpoint, ValidatorSet signers, Signature signature, long epoch) = vitals.Consensus.View.Checkpoint;
        if (signers.IsEmpty)
            return context.ReplyErrorAsync(StatusCodes.Status404NotFound, "no checkpoint is certified yet");
        return context.ReplyAsync(StatusCodes.Status200OK, json =>
        {
            Digest chainId = vitals.Setup.Committee.ChainId;
            json.WriteString("chain_id", chainId.ToString());
            json.WriteNumber("index", checkpoint.CommitIndex);
            json.WriteString("chain_hash", checkpoint.Digest.ToString());
            json.WriteNumber("epoch", epoch);
            WriteSet(json, "signers", signers);
            json.WriteString("signature", Convert.ToHexStringLower(signature.Compress()));
        });
    }

    /// <summary>The file of the latest committee that is certified.</summary>
    public Task CommitteeAsync(HttpContext context)
    {
        Lineage lineage = vitals.Feed.Lineage;
        if (_committee is not var (epoch, body) || epoch != lineage.Count)
        {
            body = JsonReplies.Body(CommitteeFile.Latest(vitals.Setup.File, lineage).WriteProperties);
            _committee = new(lineage.Count, body);
        }

        return context.ReplyAsync(StatusCodes.Status200OK, body);
    }

    /// <summary>It says only that the process answers, since a restart cures little of what makes a validator unfit.</summary>
    public static Task LivenessAsync(HttpContext context) =>
        context.ReplyAsync(StatusCodes.Status200OK, json => json.WriteBoolean("alive", true));

    public Task HealthAsync(HttpContext context) =>
        vitals.Wiring.IsDraining ? context.ReplyErrorAsync(StatusCodes.Status503ServiceUnavailable, "it is stopping")
        : vitals.Health is { IsFit: false } health
            ? context.ReplyErrorAsync(
                StatusCodes.Status503ServiceUnavailable, $"{health.Ailment}; waiting for {health.WaitingFor}")
        : context.ReplyAsync(StatusCodes.Status200OK, json => json.WriteNumber("commit_index", vitals.Feed.Latest.Index));

    public Task MetricsAsync(HttpContext context)
    {
        context.Response.ContentType = "text/plain; version=0.0.4; charset=utf-8";
        return metrics.WriteAsync(context.Response.Body, context.RequestAborted);
    }

    private static long PeakResidentBytes() => 1024 * File.ReadLines("/proc/self/status")
        .Where(line => line.StartsWith("VmHWM:", StringComparison.Ordinal))
        .Sum(line => long.Parse(line["VmHWM:".Length..^"kB".Length], CultureInfo.InvariantCulture));

    private static void WriteSet(Utf8JsonWriter json, string name, in ValidatorSet set)
    {
        json.WriteStartArray(name);
        foreach (ValidatorId member in set)
            json.WriteNumberValue(member.Value);
        json.WriteEndArray();
    }

    private static void WriteChange(Utf8JsonWriter json, Committee committee, in ChangeState change)
    {
        json.WriteNumber("epoch", committee.Epoch);
        json.WriteString("epoch_id", committee.EpochId.ToString());
        json.WriteBoolean("member", change.IsMember);
        json.WriteBoolean("may_stop", change.MayStop);
        WriteSet(json, "not_arrived", change.NotArrived);
        if (change.Prepared is not Committee next)
        {
            json.WriteNull("change");
            return;
        }

        json.WriteStartObject("change");
        json.WriteNumber("epoch", next.Epoch);
        json.WriteString("epoch_id", next.EpochId.ToString());
        WriteSet(json, "approved", change.Approvers);
        json.WriteStartArray("not_ready");
        foreach (ValidatorId member in change.NotReady)
            json.WriteStringValue(MemberEntry.AddressOf(next.Members[member.Value]).ToString());
        json.WriteEndArray();
        json.WriteEndObject();
    }

    private static void WriteParcels(Utf8JsonWriter json, in ReplicaState state, Recorder recorder)
    {
        json.WriteString("fallback", state.Fallback.Name());
        json.WriteNumber("transactions_by_parcel", recorder.TransactionsByParcel);
        json.WriteNumber("transactions_by_vertex", recorder.TransactionsByVertex);
        json.WriteNumber("parcels_expired", recorder.ExpiredParcels);
        json.WriteNumber("parcel_fetches", state.ParcelFetches);
    }

    private void WriteProgress(Utf8JsonWriter json, in ReplicaState state, CommitFeed feed)
    {
        OutputRecord commit = feed.Latest;
        json.WriteNumber("peers_connected", state.Linked.Count);
        json.WriteNumber("round", state.Round.Value);
        json.WriteNumber("floor", state.Floor.Value);
        json.WriteNumber("first_commit", feed.FirstCommit);
        json.WriteNumber("commit_index", commit.Index);
        json.WriteString("chain_hash", commit.ChainHash.ToString());
        json.WriteNumber("committed_transactions", commit.TotalTransactions);
        json.WriteNumber("ordered_index", state.OrderedIndex);
        json.WriteNumber("checkpoint_index", vitals.Consensus.View.Checkpoint.Statement.CommitIndex);
        Health health = vitals.Health;
        json.WriteBoolean("healthy", health.IsFit && !vitals.Wiring.IsDraining);
        json.WriteString("waiting_for", health.WaitingFor);
        json.WriteBoolean("starting", vitals.IsStarting);
        json.WriteBoolean("stopping", vitals.Wiring.IsDraining);
        json.WriteBoolean("catching_up", state.IsCatchingUp);
        json.WriteBoolean("behind_retention", state.IsBehindRetention);
        json.WriteNumber("gap_first", feed.Gap.First);
        json.WriteNumber("gap_last", feed.Gap.Last);
        json.WriteBoolean("recovering", state.Signing == Signing.Recovering);
        json.WriteBoolean("stopped_signing", state.Signing == Signing.Stopped);
        json.WriteNumber("equivocations", state.Equivocations);
    }

    private void WriteResources(Utf8JsonWriter json, in ReplicaState state)
    {
        json.WriteNumber("log_bytes", vitals.LogBytes());
        json.WriteNumber("queued_bytes", vitals.Wiring.QueuedBytes);
        json.WriteNumber("dropped_frames", vitals.Links.DroppedFrames);
        json.WriteBoolean("signs_echoes", state.SignsEchoes);
        json.WriteNumber("unanimity_misses", state.UnanimityMisses);
        json.WriteNumber("flushes", vitals.Consensus.Recorder.Flushes);
        json.WriteNumber("pairings", vitals.Pairings);
        json.WriteNumber("collections", GC.CollectionCount(0));
        json.WriteNumber("loop_allocated_bytes", vitals.LoopAllocatedBytes);
        json.WriteNumber("cpu_seconds", Environment.CpuUsage.TotalTime.TotalSeconds);
        json.WriteNumber("peak_rss_bytes", PeakResidentBytes());
        json.WriteString("quic", vitals.Links.Library);
        json.WriteString("cipher", vitals.Links.Cipher);
    }

    private void WriteLoops(Utf8JsonWriter json, Wiring wiring)
    {
        json.WriteNumber("disk_busy_share", Math.Round(vitals.Busy.OfDisk, 3));
        json.WriteNumber("disk_busy_seconds", vitals.Consensus.Recorder.FlushTime.TotalSeconds);
        json.WriteNumber("payloads_packed_ahead", vitals.Consensus.Recorder.PackedAhead);
        json.WriteStartArray("loops");
        foreach ((int index, EventLoop loop) in wiring.Loops.Index())
        {
            json.WriteStartObject();
            json.WriteString("roles", string.Join(' ', wiring.Layout.RolesOf(index)));
            if (loop.Core is int core)
                json.WriteNumber("core", core);
            json.WriteNumber("busy_share", Math.Round(vitals.Busy.OfLoop(index), 3));
            json.WriteNumber("busy_seconds", loop.BusyTime.TotalSeconds);
            json.WriteNumber("cpu_seconds", loop.CpuTime.TotalSeconds);
            json.WriteEndObject();
        }
        json.WriteEndArray();
    }

    private void WritePeer(Utf8JsonWriter json, in ReplicaState state, ValidatorId peer, HostAndPort address)
    {
        json.WriteStartObject();
        json.WriteNumber("validator", peer.Value);
        json.WriteString("address", address.ToString());
        json.WriteBoolean("linked", state.Linked.Contains(peer));
        json.WriteBoolean("abstains", state.Abstaining.Contains(peer));
        json.WriteBoolean("carried", !state.RefusedOrigins.Contains(peer));
        json.WriteNumber("round", vitals.Consensus.View.RoundOf(peer).Value);
        json.WriteNumber("silent_seconds", Math.Round(vitals.Silence(peer).TotalSeconds, 3));
        if (vitals.RoundTrip(peer) is TimeSpan roundTrip)
            json.WriteNumber("round_trip_ms", Math.Round(roundTrip.TotalMilliseconds, 3));
        if (vitals.DatagramBytes(peer) is int bytes)
            json.WriteNumber("datagram_bytes", bytes);
        json.WriteEndObject();
    }
}
