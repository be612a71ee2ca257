using static Angelfish.Tests.Script;

namespace Angelfish.Tests;

/// <summary>Runs in which a log is pruned, lost or put back from a copy. Signing twice fails a test by itself.</summary>
public class RecoverySchedules
{
    private static readonly ReplicaSettings Quick = Eager with { Timeout = Milliseconds(100), ImmediateTimeout = true };

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public void A_validator_that_recovers_signs_nothing_at_or_below_what_it_can_have_signed(bool hasOldCopy)
    {
        var (script, a, copy) = LoadedCluster();
        long signed = script.Promises(a, Tag.Echo).Max(echo => echo.Round.Value);
        PutBack(a, hasOldCopy ? copy : 0);
        int kept = a.Log.Records.Count;
        a.Recover();
        a.Start();
        script.Run(30);
        Restart(a);
        Assert.Equal(Signing.Recovering, a.Replica.Signing);

        script.RunUntil(() => a.Replica.Signing == Signing.Active);
        Assert.All(
            a.Log.Records.Skip(kept).Where(record => record.Kind == RecordKind.Promise),
            record => Assert.True(BitConverter.ToInt64(record.Bytes, 1) > signed + Context.EchoRoundsAhead));
        script.All.First(each => each != a).Crash();
        a.Submit();
        script.Settle();
        Assert.Equal(0, script.Honest.Sum(each => each.Replica.Equivocations));
    }

    [Fact]
    public void A_recovery_waits_for_a_quorum_of_the_others()
    {
        var (script, a, _) = LoadedCluster();
        PutBack(a, 0);
        a.Recover();
        var silent = script.All.First(each => each != a);
        script.Network = packet => packet.Drop(packet.From == silent && packet.Kind == MessageKind.Status);
        a.Start();
        script.RunToRound(silent.Replica.Round.Value + 100);
        Assert.DoesNotContain(a.Log.Records, record => record.Kind == RecordKind.Promise);
        script.Network = null;
        script.RunUntil(() => a.Replica.Signing == Signing.Active);
    }

    [Fact]
    public void An_echo_waits_until_its_round_is_near()
    {
        var script = new Script(mayNotLead: 3);
        var (a, z) = (script.All[0], script.All[3]);
        script.Corrupt(z);
        script.Start(script.All[..3]);
        script.Propose(z, script.HeaderOf(SlotOf(z, 40), []), a);
        script.RunUntil(() => script.Promises(a, Tag.Echo).Any(echo => echo.Slot.Author == z.Id));
        Assert.Equal(40 - Context.EchoRoundsAhead, a.Replica.Round.Value);
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public void A_validator_started_from_an_old_copy_stops_signing_until_it_is_recovered(bool peersRemind)
    {
        var (script, a, copy) = LoadedCluster();
        if (!peersRemind)
        {
            // It then signs until it meets a vertex or a certificate with its signature, so none of that may get out.
            script.Cluster.Observers.RemoveAll(observer => observer is PromiseCheck);
            script.Cluster.Network.Filter = envelope => envelope.IsDropped =
                envelope.Message is [(byte)MessageKind.Certificate, (byte)CertificateKind.Reminder, ..]
                || (envelope.From == a.Id && envelope.Kind is not (MessageKind.Status or MessageKind.Fetch));
        }

        PutBack(a, copy);
        a.Start();
        script.RunUntil(() => a.Replica.Signing == Signing.Stopped);
        script.Network = null;
        int promises = a.Log.Records.Count(record => record.Kind == RecordKind.Promise);
        script.Run(100);
        Restart(a);
        script.RunToCommit(script.Log.Count + 50);
        Assert.Equal(
            (Signing.Stopped, promises), (a.Replica.Signing, a.Log.Records.Count(record => record.Kind == RecordKind.Promise)));

        a.Crash();
        a.Recover();
        a.Start();
        a.Submit();
        script.Settle();
        Assert.Equal((Signing.Active, 0), (a.Replica.Signing, script.Honest.Sum(each => each.Replica.Equivocations)));
    }

    [Fact]
    public void A_forged_signature_of_ours_stops_nothing()
    {
        var script = new Script();
        var (a, _, _, z) = script.Leaders;
        script.Corrupt(z);
        script.Start();
        script.Send(z, z.Adversary.CertificateOf(CertificateKind.Reminder, Vote(500, 0), ValidatorSet.Of(a.Id)), a);
        script.RunToCommit(10);
        Assert.Equal(Signing.Active, a.Replica.Signing);
        Assert.Equal([(z.Id, Misbehaviour.BadCertificate)], a.Reports);
    }

    [Theory]
    [InlineData(1, null)]
    [InlineData(3, null)]
    [InlineData(1, "bad-shares")]
    [InlineData(1, "payload-withholder")]
    public void Behind_every_retention_a_validator_says_so_and_resumes_only_if_it_may(int leaders, string adversary)
    {
        var script = new Script(rules: Depth(16) with { LeadersPerRound = leaders }, settings: Quick);
        var (a, b, c, z) = script.Leaders;
        z.Adversary = Adversary.All.SingleOrDefault(each => each.Name == adversary).Create?.Invoke(script.Cluster, z);
        Array.ForEach(script.All, each => each.Prunes = true);
        script.Start();
        script.Load(200, a, b, c);
        a.Crash();
        script.Load(4000, b, c);
        a.Start();
        long before = a.CommitIndex;
        script.RunUntil(() => a.Replica.IsBehindRetention);
        script.Run(3000);
        Assert.InRange(a.CommitIndex, before, before + 3);

        script.Set(Quick with { ResumeFromCheckpoint = true }, a);
        Restart(a);
        before = a.CommitIndex;
        script.Load(3000, a, b, c);
        script.Settle();
        Restart(a);
        Assert.Equal(before + 1, a.Replica.LastGap.First);
        Assert.Equal(script.Log[(int)a.CommitIndex - 1].Record, a.Replica.LastOutput);
        z.Crash();
        script.RunToCommit(script.Log.Count + 10);
    }

    [Fact]
    public void A_distant_validator_resumes_though_its_peers_pass_more_rounds_than_they_keep_in_each_round_trip()
    {
        var (script, far) = Stranded();
        script.RunUntil(() => far.Replica.LastGap != default);
        script.RunUntil(() => far.CommitIndex > far.Replica.LastGap.Last + 100);
        Assert.Equal(script.Log[(int)far.Replica.LastOutput.Index - 1].Record, far.Replica.LastOutput);
    }

    /// <summary>Eight leaders make 512 commits between two checkpoints, and an answer has 256.</summary>
    [Fact]
    public void A_distant_validator_stays_with_a_server_for_all_the_answers_up_to_a_checkpoint()
    {
        var script = new Script(Options(9) with
        {
            Rules = new CommitteeRules { LeadersPerRound = 8, GarbageDepth = 64 },
            MayNotLead = [0],
            Delay = (from, to, _) => Milliseconds(from.Value * to.Value == 0 ? 150 : 1),
        });
        VirtualValidator far = script.All[0];
        script.All[1].Source.Rate = 1000;
        script.Start(script.All[1..]);
        script.RunToCommit(1600);
        script.All[1].Source.Rate = 0;
        HashSet<ValidatorId> servers = [];
        far.OnReceiving = (from, message) => servers.UnionWith(message[0] == (byte)MessageKind.History ? [from] : []);
        far.Start();
        script.RunUntil(() => far.Replica.CommitIndex > 500);
        Assert.Single(servers);
    }

    [Theory]
    [InlineData(1L << 40)]
    [InlineData((1L << 62) - 1)]
    public void A_base_that_is_far_ahead_with_no_whole_record_after_it_does_not_stop_a_resume(long index)
    {
        var (script, far) = Stranded();
        var (z, lies) = (script.All[3], 0);
        byte[] checkpoint = script.CertificateOf(CertificateKind.Checkpoint, Statement.Checkpoint(index, default), z);
        script.Network = packet =>
        {
            packet.Drop(packet.Kind == MessageKind.Base && packet.From != z && lies == 0);
            if (packet.Kind == MessageKind.Base && packet.From == z)
                packet.Message = [.. new HistoryBase(index, default).Write(new WireWriter(0))];
            if (packet.Kind == MessageKind.Fetch && packet.To == z && Fetch.TryRead(packet.Message, null, out Fetch fetch)
                && fetch == Fetch.History(index + 1, 0))
            {
                lies++;
                script.Send(z, [.. new History(fetch.CommitIndex, 0, checkpoint, [9]).Write(new WireWriter(0))], far);
            }
        };
        script.Corrupt(z);
        script.RunUntil(() => far.Replica.LastGap != default);
        Assert.NotEqual(0, lies);
    }

    [Fact]
    public void One_peer_that_still_has_the_commits_is_enough_to_leave_no_gap()
    {
        var script = new Script(rules: Depth(16), settings: Quick with { ResumeFromCheckpoint = true });
        var (a, b, c, _) = script.Leaders;
        (b.Prunes, c.Prunes) = (true, true);
        script.Start(script.All.Where(each => each != a).ToArray());
        int sent = script.Load(4000, b, c);
        a.Start();
        script.Settle();
        Assert.Equal((sent, default), (a.Replica.LastOutput.TotalTransactions, a.Replica.LastGap));
    }

    [Fact]
    public void Pruning_keeps_every_vertex_above_the_floor_of_the_latest_certified_checkpoint()
    {
        var script = new Script(rules: Depth(64), settings: Quick);
        var (a, b, c, _) = script.Leaders;
        Array.ForEach(script.All, each => each.Prunes = true);
        script.Start();
        int sent = script.Load(3000, b, c);
        a.Crash();
        for (long round = b.Replica.Round.Value; b.Replica.Round.Value < round + 55;)
            sent += script.Load(10, b, c);
        a.Start();
        script.Settle();
        Assert.Equal(sent, a.Replica.LastOutput.TotalTransactions);
        Assert.True(b.Log.First.Value > 1000);
    }

    [Fact]
    public void Pruning_keeps_our_payload_though_a_twin_has_taken_its_slot()
    {
        var script = new Script(settings: Quick);
        var (a, b, c, z) = script.Leaders;
        script.Corrupt(z);
        byte[] twins = script.HeaderOf(SlotOf(z, 1), []);
        script.Start(a, b, c);
        script.Propose(z, twins, a, b, c);
        script.Network = packet => packet.Drop(packet.IsVotes() || (packet.From == z && packet.Vertex is not null));
        z.Submit();
        z.Start();
        script.RunUntil(() => z.Log.Records.Any(record => record.Bytes.AsSpan().SequenceEqual(twins)));

        z.Replica.TakeSnapshot();
        var snapshot = new WireReader(z.Log.Records[^1].Bytes);
        Assert.Equal(Proposals(z).Single().Record.PayloadAt, SnapshotMark.Read(ref snapshot).Oldest);
    }

    [Fact]
    public void Voting_goes_on_while_the_backlog_of_output_waits_in_the_log()
    {
        var script = new Script(rules: Depth(16), settings: Quick with { OutputWindow = 8 });
        var (a, b, c, z) = script.Leaders;
        script.Start(b, c, z);
        int sent = script.Load(3000, b, c);
        HashSet<long> asked = [];
        script.Cluster.Network.Filter = envelope =>
        {
            if (envelope.From != a.Id || envelope.Kind != MessageKind.Fetch
                || !Fetch.TryRead(envelope.Message, script.Cluster.Committee, out var fetch) || fetch.Kind != FetchKind.Payload)
            {
                return;
            }

            envelope.IsDropped = fetch.CommitIndex < 100;
            asked.Add(fetch.CommitIndex);
        };
        a.Start();
        script.RunUntil(() => a.Replica.CommitIndex > b.CommitIndex - 2);
        z.Crash();
        sent += script.Load(1000, a, b, c);
        Restart(a);
        script.RunUntil(() => b.Replica.LastOutput.TotalTransactions >= sent - 10);
        Assert.InRange(a.CommitIndex, 0, 3);

        asked.Clear();
        script.Run(1000);
        Assert.InRange(asked.Max(), 1, 40);
        script.Network = null;
        script.Settle();
    }

    [Fact]
    public void Peers_do_not_wait_for_a_leader_that_says_it_is_far_behind()
    {
        var script = new Script(settings: Quick with { Timeout = Milliseconds(1000) });
        var (a, b, c, z) = script.Leaders;
        script.Start(b, c, z);
        script.RunToRound(100);
        script.Network = packet => packet.Drop(packet.To == a);
        a.Start();
        script.Run(100);
        long round = b.Replica.Round.Value;
        script.Run(700);
        Assert.InRange(b.Replica.Round.Value - round, 38, 42);
    }

    [Fact]
    public void A_replay_from_a_snapshot_gives_the_state_that_the_whole_log_gives()
    {
        for (int seed = 1; seed <= 40; seed++)
        {
            var run = new FuzzRun(seed);
            run.Run();
            var validator = run.Cluster.Validators.First(each => each.Adversary is null);
            var records = validator.Log.Records.ToList();
            (long, OutputRecord, Round, int, Gap) State(long first)
            {
                var replica = new Replica(
                    run.Cluster.Committee, validator.Id, new ReplicaSettings { Preallocate = false },
                    new VirtualHost(run.Cluster, validator, Quick));
                for (long at = first; at <= records.Count; at++)
                    replica.Replay(records[(int)at - 1].Kind, records[(int)at - 1].Bytes, new LogPosition(at));
                return (replica.CommitIndex, replica.LastOutput, replica.Floor, replica.Equivocations, replica.LastGap);
            }

            var snapshots =
                records.Index().Where(record => record.Item.Kind == RecordKind.Snapshot).Select(record => record.Index + 1);
            Assert.All(snapshots.Where((_, turn) => turn % 7 == 0), first => Assert.Equal(State(1), State(first)));
        }
    }

    private static void PutBack(VirtualValidator validator, int records)
    {
        validator.Crash();
        validator.Log.Restore(records);
    }

    /// <summary>Also gives the length that a copy of the validator's log had some rounds ago.</summary>
    private static (Script, VirtualValidator, int) LoadedCluster()
    {
        var script = new Script(rules: Depth(16), settings: Quick);
        var a = script.Leader(1);
        script.Start();
        script.Load(300, script.All);
        int copy = (int)a.Log.DurableEnd.Value - 1;
        script.Load(200, script.All);
        return (script, a, copy);
    }

    /// <summary>A member that is 30 ms from the others, who are 1 ms apart and have pruned the start of the log.</summary>
    private static (Script, VirtualValidator) Stranded()
    {
        var script = new Script(Options(settings: Quick with { ResumeFromCheckpoint = true }) with
        {
            Rules = Depth(4),
            MayNotLead = [0],
            RecordsPerSnapshot = 100,
            Delay = (from, to, _) => Milliseconds(from.Value * to.Value == 0 ? 30 : 1),
        });
        Array.ForEach(script.All, each => each.Prunes = true);
        script.Start(script.All[1..]);
        script.RunToCommit(100);
        Array.ForEach(script.All, each => each.Prunes = false);
        script.Start(script.All[0]);
        return (script, script.All[0]);
    }
}
