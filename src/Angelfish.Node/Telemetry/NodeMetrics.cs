using System.Diagnostics.Metrics;
using Prometheus;

namespace Angelfish.Node;

/// <summary>Every metric, for Prometheus and for dotnet-counters alike. They are read when asked for, never on a loop.</summary>
internal sealed class NodeMetrics : IDisposable
{
    private const string Prefix = "angelfish_";

    private readonly CollectorRegistry _registry = Metrics.NewCustomRegistry();
    private readonly Meter _meter = new("Angelfish.Node");
    private readonly Dictionary<Measure, (Histogram Scraped, Histogram<double> Live)> _histograms = [];
    private readonly Lock _sampling = new();
    private readonly MetricFactory _factory;
    private readonly Vitals _vitals;

    public NodeMetrics(Vitals vitals, TlsFront? tls)
    {
        (_vitals, _factory) = (vitals, Metrics.WithCustomRegistry(_registry));
        _registry.AddBeforeCollectCallback(TakeSamples);
        AddBuild();
        AddProgress(vitals, vitals.Consensus.Recorder);
        AddChange(vitals);
        AddParcels(vitals, vitals.Consensus.Recorder);
        AddResources(vitals, vitals.Consensus.Recorder);
        AddPeers(vitals);
        Gauge("tls_certificate_seconds_left", "Until our certificate expires. It is infinite without TLS.",
            () => (tls?.Files.End - DateTime.UtcNow)?.TotalSeconds ?? double.PositiveInfinity);
        Gauge("tls_files_stale", "1 while changed TLS or access files cannot be used.", () => Is(tls?.IsStale == true));

        double[] seconds = Histogram.ExponentialBuckets(0.000125, 2, 18);
        Add(Measure.Commit, "commit_latency_seconds", "From reading a transaction to its receipt.", seconds);
        Add(Measure.Round, "round_duration_seconds", "From one of our votes to the next.", seconds);
        Add(Measure.Flush, "flush_duration_seconds", "One write and flush of the log.", seconds);
        Add(Measure.Verify, "signature_batch_duration_seconds", "One batch of certificates.", seconds);
        Add(Measure.BatchSize, "signature_batch_certificates", "Certificates in one batch.",
            Histogram.ExponentialBuckets(1, 2, 6));
    }

    public Task WriteAsync(Stream output, CancellationToken cancel) => _registry.CollectAndExportAsTextAsync(output, cancel);

    public void TakeSamples()
    {
        lock (_sampling)
        {
            foreach (Samples samples in _vitals.Signatures.Select(role => role.Samples)
                .Append(_vitals.Consensus.Recorder.Samples))
            {
                while (samples.TryTake(out (Measure Measure, double Value, long Count) sample))
                {
                    _histograms[sample.Measure].Scraped.Observe(sample.Value, sample.Count);
                    _histograms[sample.Measure].Live.Record(sample.Value);
                }
            }
        }
    }

    public void Dispose() => _meter.Dispose();

    private static double Is(bool condition) => condition ? 1 : 0;

    private void AddBuild()
    {
        const string Name = Prefix + "build_info", Help = "Always 1. Its labels name the release and the source's commit.";
        _factory.CreateGauge(Name, Help, "version", "revision").WithLabels(Build.Version, Build.Revision).Set(1);
        _meter.CreateObservableGauge(
            Name, () => new Measurement<double>(1, [new("version", Build.Version), new("revision", Build.Revision)]),
            description: Help);
    }

    private void AddProgress(Vitals vitals, Recorder recorder)
    {
        Gauge("round", "The round that this validator is in.", () => vitals.State.Round.Value);
        Gauge("commit_index", "The last commit that can be read.", () => vitals.Feed.Latest.Index);
        Gauge("output_backlog_commits", "Commits that wait for payloads.",
            () => Math.Max(0, vitals.State.OrderedIndex - vitals.Feed.Latest.Index));
        Gauge("checkpoint_index", "The latest certified checkpoint.",
            () => vitals.Consensus.View.Checkpoint.Statement.CommitIndex);
        Gauge("healthy", "1 while it is fit to serve, as /healthz says.", () => Is(vitals.Health.IsFit));
        Gauge("catching_up", "1 while it fetches what it has missed.", () => Is(vitals.State.IsCatchingUp));
        Gauge("behind_retention", "1 if no peer has its next commit.", () => Is(vitals.State.IsBehindRetention));
        Gauge("recovering", "1 while it follows without signing, after --recover.",
            () => Is(vitals.State.Signing == Signing.Recovering));
        Gauge("stopped_signing", "1 once it was shown a signature that its log lacks.",
            () => Is(vitals.State.Signing == Signing.Stopped));
        Gauge("equivocations", "Pieces of evidence in the log.", () => vitals.State.Equivocations);
        Counter("commits_total", "Commits in the whole log.", () => vitals.Feed.Latest.Index);
        Counter("committed_transactions_total", "Transactions in the whole log.", () => vitals.Feed.Latest.TotalTransactions);
        Counter("bare_votes_total", "Our votes that announced no vertex.", () => recorder.BareVotes);
        Counter("vertices_total", "Our vertices.", () => recorder.Vertices);
        Counter("timeouts_total", "Our timeouts.", () => recorder.Timeouts);
        Counter("unanimity_misses_total", "Times that waits for echoes stopped paying.", () => vitals.State.UnanimityMisses);
    }

    private void AddChange(Vitals vitals)
    {
        Gauge("epoch", "How often the committee has changed.", () => vitals.Committee.Epoch);
        Gauge("member", "1 while this node is in the committee.", () => Is(vitals.Change.IsMember));
        Gauge("change_prepared", "1 while it holds a next committee.", () => Is(vitals.Change.Prepared is not null));
        Gauge("change_approvers", "Members that approve that committee now.", () => vitals.Change.Approvers.Count);
        Gauge("change_not_ready", "Members of that committee that could not take over.", () => vitals.Change.NotReady.Count);
        Gauge("may_stop", "1 once it has left, and is no longer needed.", () => Is(vitals.Change.MayStop));
    }

    private void AddParcels(Vitals vitals, Recorder recorder)
    {
        Counter("parcels_total", "Our parcels.", () => recorder.Parcels);
        Counter("parcels_expired_total", "Our parcels that no leader ordered in time.", () => recorder.ExpiredParcels);
        Counter("parcel_fetches_total", "Listed parcels that we asked a leader for.", () => vitals.State.ParcelFetches);
        Counter("transactions_by_parcel_total", "Our transactions ordered in parcels.", () => recorder.TransactionsByParcel);
        Counter("transactions_by_vertex_total", "Our transactions ordered in vertices.", () => recorder.TransactionsByVertex);
        Gauge(
            "fallback", "1 for the reason why our transactions go in vertices, or for none.", "reason",
            Enum.GetValues<Fallback>, reason => reason.Name(), reason => Is(vitals.State.Fallback == reason));
    }

    private void AddResources(Vitals vitals, Recorder recorder)
    {
        Gauge("queued_bytes", "Transactions that wait for a parcel or a vertex.", () => vitals.Wiring.QueuedBytes);
        Gauge("queue_limit_bytes", "The setting queue_bytes.", () => vitals.Wiring.QueueLimitBytes);
        Gauge("inbound_messages", "Messages that wait for consensus.", () => vitals.Wiring.InboundMessages);
        Gauge("pool_buffers", "Native buffers in use.", () => vitals.Wiring.Pool.Rented);
        Gauge("resident_bytes", "Resident memory.", () => Environment.WorkingSet);
        Gauge("log_bytes", "The log on disk.", () => vitals.LogBytes());
        Gauge("retention_bytes", "The setting retention.", () => vitals.Setup.Settings.RetentionBytes);
        Counter("flushes_total", "Flushes of the log.", () => recorder.Flushes);
        Counter("flushed_bytes_total", "Bytes of records flushed.", () => recorder.FlushedBytes);
        Counter("signatures_total", "Signatures made.", () => vitals.Signatures.Sum(role => role.Signed));
        Counter("pairings_total", "Multi-pairings computed.", () => vitals.Pairings);
        Counter("dropped_frames_total", "Messages dropped from full send queues.", () => vitals.Links.DroppedFrames);
        Counter("loop_allocated_bytes_total", "Managed memory that the loops have allocated.", () => vitals.LoopAllocatedBytes);
        Counter("cpu_seconds_total", "Processor time.", () => Environment.CpuUsage.TotalTime.TotalSeconds);
        Gauge("disk_busy_share", "The part of the last second that the log was being flushed.", () => vitals.Busy.OfDisk);
        Gauge(
            "loop_busy_share", "The part of the last second that the loop had work.", "loop",
            () => Enumerable.Range(0, vitals.Wiring.Loops.Count).ToArray(),
            loop => $"{loop} {string.Join(' ', vitals.Wiring.Layout.RolesOf(loop))}", vitals.Busy.OfLoop);
    }

    private void AddPeers(Vitals vitals)
    {
        PerPeer("peer_up", "1 while the link is up.", peer => Is(vitals.State.Linked.Contains(peer)));
        PerPeer(
            "peer_round", "The highest round that the peer has said it is in.",
            peer => vitals.Consensus.View.RoundOf(peer).Value);
        PerPeer(
            "peer_carried", "0 while we leave its parcels out of our lists.",
            peer => Is(!vitals.State.RefusedOrigins.Contains(peer)));
        PerPeer("peer_silence_seconds", "Since the peer was last heard.", peer => vitals.Silence(peer).TotalSeconds);
        PerPeer("peer_round_trip_seconds", "The link's shortest round trip.", peer => vitals.RoundTrip(peer)?.TotalSeconds
            ?? double.NaN);
        PerPeer("peer_queued_bytes", "Bytes that the peer has not taken yet.",
            peer => vitals.LinkSet.QueuedBytes(peer));
        PerPeer("peer_datagram_bytes", "How large the link's datagrams are.", peer => vitals.DatagramBytes(peer) ?? double.NaN);
    }

    private void Gauge(string name, string help, Func<double> read)
    {
        Gauge gauge = _factory.CreateGauge(Prefix + name, help);
        _registry.AddBeforeCollectCallback(() => gauge.Set(read()));
        _meter.CreateObservableGauge(Prefix + name, read, description: help);
    }

    private void Counter(string name, string help, Func<double> read)
    {
        Counter counter = _factory.CreateCounter(Prefix + name, help);
        _registry.AddBeforeCollectCallback(() => counter.IncTo(read()));
        _meter.CreateObservableCounter(Prefix + name, read, description: help);
    }

    private void PerPeer(string name, string help, Func<ValidatorId, double> read) =>
        Gauge(name, help, "peer", () => [.. _vitals.Peers], peer => $"{peer}", read);

    private void Gauge<T>(
        string name, string help, string label, Func<T[]> items, Func<T, string> nameOf, Func<T, double> read)
    {
        Gauge gauge = _factory.CreateGauge(Prefix + name, help, label);
        _registry.AddBeforeCollectCallback(() =>
        {
            T[] present = items();
            string[] shown = [.. gauge.GetAllLabelValues().Select(values => values[0])];
            foreach (string gone in shown.Except(present.Select(nameOf)))
                gauge.RemoveLabelled(gone);
            Array.ForEach(present, item => gauge.WithLabels(nameOf(item)).Set(read(item)));
        });
        _meter.CreateObservableGauge(
            Prefix + name, () => items().Select(item => new Measurement<double>(read(item), [new(label, nameOf(item))])),
            description: help);
    }

    private void Add(Measure measure, string name, string help, double[] buckets) => _histograms[measure] = (
        _factory.CreateHistogram(Prefix + name, help, new HistogramConfiguration { Buckets = buckets }),
        _meter.CreateHistogram<double>(Prefix + name, description: help));
}
