using System.Net;
using System.Net.Sockets;
using Angelfish.Client.Verification;
using Angelfish.Node;
using Angelfish.Runtime;
using Angelfish.Storage;

namespace Angelfish.Tests;

/// <summary>What a stopped validator's directory makes of the files and records of a change.</summary>
public sealed class ChangeFilesTests : IDisposable
{
    private readonly TestCluster _cluster = new Release("0.1.0").Unpack();
    private readonly Logger _logger = new(new MemoryStream());
    private readonly NodeSetup _setup;
    private readonly CommitFeed _feed;

    public ChangeFilesTests() => (_setup, _feed) = (SetupOf(0), new CommitFeed(SetupOf(0).Committee, _ => { }));

    private CommitteeFile First => _setup.File;

    [Theory]
    [InlineData("the file is withdrawn")]
    [InlineData("the file is withdrawn while new keys cannot be read")]
    [InlineData("the file is replaced by one that cannot be read")]
    public async Task The_consent_to_a_file_ends_when(string then)
    {
        ChangeDesk desk = DeskWith(First.Next([.. First.Members.Reverse()], First.Committee.Rules));
        Assert.Equal(1, desk.Papers.Prepared.Epoch);
        _setup.Epochs.Withdraw();
        if (then.Contains("keys"))
            File.WriteAllText(Path.Combine(NewKeyDirectory(), MemberEntry.FileName), "{");
        if (then.Contains("replaced"))
        {
            File.WriteAllText(_setup.Epochs.PreparedPath, "{");
            File.SetLastWriteTimeUtc(_setup.Epochs.PreparedPath, DateTime.UnixEpoch);
        }

        await desk.RunAsync(_feed, () => { }, Task.CompletedTask);
        Assert.Equal(0, desk.Papers.Prepared.Epoch);
    }

    [Theory]
    [InlineData("our link key with another's signing key", false)]
    [InlineData("our signing key with another's link key", false)]
    [InlineData("our old keys beside our new ones", false)]
    [InlineData("our old link key with our new signing key", true)]
    public void A_validator_agrees_only_to_a_file_in_which_it_can_be_all_that_its_keys_are(string file, bool agrees)
    {
        (var keys, MemberEntry old) = (NodeKeys.Generate(), First.Members[0]);
        var other = MemberEntry.Of(keys, new("127.0.0.1", 1), 1, mayLead: true);
        if (file.Contains("new"))
        {
            string home = NewKeyDirectory();
            NewFiles.Make(made => keys.Write(made, home));
            ConfigObject.Write(Path.Combine(home, MemberEntry.FileName), isSecret: false, other.Write);
        }

        MemberEntry[] ours = file.Contains("beside") ? [old, other]
            : file.StartsWith("our signing", StringComparison.Ordinal) ? [old with { LinkKey = other.LinkKey }]
            : [other with { LinkKey = old.LinkKey, Address = old.Address }];
        ChangeDesk desk = DeskWith(First.Next([.. ours, .. First.Members.Skip(1)], First.Committee.Rules));
        Assert.Equal(agrees ? 1 : 0, desk.Papers.Prepared.Epoch);

        // That is how a joiner is given it.
        var settings = _setup.Settings with { CommitteePath = _setup.Epochs.PreparedPath };
        Exception refusal = Record.Exception(() => NodeSetup.Read(_setup.Epochs.Directory, settings));
        Assert.Equal(agrees ? null : true, refusal?.Message.Contains("of this node"));
    }

    /// <summary>The sleeper is in the first epoch, and the one that serves it in the last.</summary>
    [Theory]
    [InlineData(0)]
    [InlineData(3)]
    public void Links_carry_the_large_payloads_of_an_epoch_that_ended_two_changes_ago(int epoch)
    {
        var participant = new Participant(First.Committee, new() { Preallocate = false }, new Angelfish.Fuzz.IdleHost());
        Lineage lineage = participant.Lineage;
        foreach (int limit in (int[])[Committee.LargestPayloadLimit, 2 << 20, 2 << 20])
        {
            var last = new OutputRecord(lineage.Count + 1, new Slot(lineage.Latest.Start + 1, default), 0, default, default);
            lineage.Add(HandoverOf(lineage.Latest, last, First.Committee.Rules with { MaxPayloadBytes = limit }));
        }

        var keeper = new ChangeKeeper(new ChangeDesk(_setup, _logger), participant, _feed, _logger);
        var options = _setup.ToTransportOptions(keeper.PlanFor(new Roster(lineage[epoch], _setup.Ring.Holds)));
        Assert.InRange(Math.Min(options.BulkQueueBytes, options.MaxBulkFrameBytes), Committee.LargestPayloadLimit, long.MaxValue);
    }

    [Theory]
    [InlineData("at a later commit", true)]
    [InlineData("with another chain hash", false)]
    [InlineData("before the last commit", false)]
    public void A_log_is_sound_only_if_its_commits_agree_with_the_certified_end(string end, bool isSound)
    {
        var node = StoredNode.Read(_cluster.NodeDirectory(0));
        OutputRecord made = node.Replay().Replica.Parts.Committer.Last;
        OutputRecord last = end.Contains("hash")
            ? made with { ChainHash = default }
            : made with { Index = made.Index + (isSound ? 1 : -1) };
        var tail = LogReplay.Run(node.Log, node.Owner, (_, _, _) => { });
        using (var log = new LogWriter(node.Log, tail, Durability.Fsync, 1 << 20, () => { }, _ => { }))
            log.Append(RecordKind.Handover, HandoverOf(node.Committee, last, node.Committee.Rules), default);

        using var verifier = new LogVerifier(node);
        verifier.Run((_, _) => { });
        Assert.Equal(isSound ? 0 : 1, verifier.Problems.Count);
        Assert.All(verifier.Problems, problem => Assert.Contains("the certified end of epoch 0", problem));
    }

    /// <summary>Those who sign a handover could as well name keys of their own, so its proofs add nothing.</summary>
    [Theory]
    [InlineData("proofs of possession", true)]
    [InlineData("addresses", true)]
    [InlineData("keys", false)]
    public void A_verifier_needs_only_the_keys_of_a_certified_committee_that_has_bad(string part, bool follows)
    {
        Member Spoil(Member member) =>
            part == "keys" ? member with { SigningKey = member.SigningKey[1..] }
            : part == "addresses" ? member with { Annex = [.. member.Annex[..Signature.CompressedSize], 0] }
            : member with { Annex = First.Committee.Members[0].Annex };
        Member[] members = [.. First.Committee.Members.SkipLast(1), Spoil(First.Committee.Members[^1])];
        var verifier = new CommitteeVerifier(First);
        verifier.Check(HandoverOf(First.Committee, CommitAt(1), First.Committee.Rules, members), "it");

        Committee next = First.Committee.Next(members, First.Committee.Rules);
        byte[] checkpoint = Certify(next, CertificateKind.Checkpoint, Statement.Checkpoint(2, default));
        Assert.Equal(follows ? null : typeof(IOException), Record.Exception(() => verifier.Check(checkpoint, "it"))?.GetType());
    }

    [Fact]
    public async Task A_good_file_takes_the_place_of_one_with_a_forged_handover()
    {
        byte[] good = HandoverOf(First.Committee, CommitAt(1), First.Committee.Rules);
        byte[] other = HandoverOf(First.Committee, CommitAt(2), First.Committee.Rules);
        CommitteeFile forged = FileAfter([.. good[..^Signature.Size], .. other[^Signature.Size..]]);
        Assert.Throws<InvalidDataException>(() => CertifiedLineage.Of(forged));
        ChangeDesk desk = DeskWith(forged);
        _setup.Epochs.Replace(_setup.Epochs.PreparedPath, FileAfter(good));
        File.SetLastWriteTimeUtc(_setup.Epochs.PreparedPath, DateTime.UnixEpoch);
        await desk.RunAsync(_feed, () => { }, Task.CompletedTask);
        Assert.Equal(good, desk.Papers.Handovers.EndOf(0).Message);
    }

    [Fact]
    public async Task The_present_file_does_not_withdraw_consent_to_the_next()
    {
        CommitteeFile present = FileAfter(HandoverOf(First.Committee, CommitAt(1), First.Committee.Rules));
        CommitteeFile next = present.Next(present.Members, present.Committee.Rules);
        _setup.Epochs.Replace(_setup.Epochs.PreparedPath, next);
        string path = Path.Combine(_setup.Epochs.Directory, "present.json");
        present.Write(path);
        await Cli.Succeeds(["committee", "prepare", "--dir", _setup.Epochs.Directory, "--certified", path]);
        Assert.Equal(next.Committee.EpochId, _setup.Epochs.ReadPrepared().Committee.EpochId);
    }

    [Fact]
    public async Task The_present_file_brings_its_handovers_though_the_prepared_one_is_passed_over()
    {
        using var taken = new UdpClient(new IPEndPoint(IPAddress.Loopback, 0));
        CommitteeFile present = FileAfter(HandoverOf(First.Committee, CommitAt(1), First.Committee.Rules));
        (string directory, CommitteeFile next) = (_setup.Epochs.Directory, MovedTo(taken, present));
        next.Write(Path.Combine(directory, "next.json"));
        present.Write(Path.Combine(directory, "present.json"));
        await Cli.Succeeds(["committee", "prepare", "--dir", directory, Path.Combine(directory, "next.json")]);
        await Cli.Succeeds(["committee", "prepare", "--dir", directory, "--certified", Path.Combine(directory, "present.json")]);

        Papers papers = new ChangeDesk(_setup, _logger).Papers;
        Assert.Equal((0, 1), (papers.Prepared.Epoch, papers.Handovers.Count));
    }

    [Fact]
    public async Task A_file_that_is_passed_over_is_taken_once_it_can_work_and_changes_no_papers_until_then()
    {
        using var taken = new UdpClient(new IPEndPoint(IPAddress.Loopback, 0));
        ChangeDesk desk = DeskWith(MovedTo(taken, First));
        int changes = 0;
        await desk.RunAsync(_feed, () => changes++, Task.CompletedTask);
        Assert.Equal(0, changes);

        taken.Close();
        await desk.RunAsync(_feed, () => changes++, Task.CompletedTask);
        Assert.Equal((1, 1), (changes, desk.Papers.Prepared.Epoch));
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task The_present_file_brings_its_handovers_though_new_keys_cannot_be_read(bool wasTaken)
    {
        CommitteeFile present = FileAfter(HandoverOf(First.Committee, CommitAt(1), First.Committee.Rules));
        ChangeDesk desk = wasTaken ? DeskWith(present) : null;
        File.WriteAllText(Path.Combine(NewKeyDirectory(), MemberEntry.FileName), "{");
        desk ??= DeskWith(present);
        await desk.RunAsync(_feed, () => { }, Task.CompletedTask);
        Assert.Equal(1, desk.Papers.Handovers.Count);
    }

    [Fact]
    public async Task A_malformed_file_is_replaced_by_a_good_one_of_the_same_time()
    {
        File.WriteAllText(_setup.Epochs.PreparedPath, "{");
        File.SetLastWriteTimeUtc(_setup.Epochs.PreparedPath, DateTime.UnixEpoch);
        var desk = new ChangeDesk(_setup, _logger);
        _setup.Epochs.Replace(_setup.Epochs.PreparedPath, First.Next([.. First.Members.Reverse()], First.Committee.Rules));
        File.SetLastWriteTimeUtc(_setup.Epochs.PreparedPath, DateTime.UnixEpoch);
        await desk.RunAsync(_feed, () => { }, Task.CompletedTask);
        Assert.Equal(1, desk.Papers.Prepared.Epoch);
    }

    /// <summary>Its handovers have more bytes than any other file may. Only their form is checked as the file is read.</summary>
    [Fact]
    public void A_committee_file_can_be_read_after_thousands_of_changes()
    {
        var lineage = new Lineage(First.Committee);
        byte[] certificate = Certify(First.Committee, CertificateKind.End, Statement.End(CommitAt(1), default));
        while (lineage.Count < 2000)
        {
            (Committee next, OutputRecord last) =
                (lineage.Latest.Next(First.Committee.Members, First.Committee.Rules), CommitAt(lineage.Count + 1));
            Statement.End(last, next.EpochId).Write(new WireWriter(0)).Written.CopyTo(certificate.AsSpan(4));
            lineage.Add(new HandoverMessage(lineage.Count, last, next.Encoded, certificate).Write(new WireWriter(0)));
        }

        _setup.Epochs.Replace(_setup.Epochs.PresentPath, CommitteeFile.Latest(First, lineage));
        Assert.True(new FileInfo(_setup.Epochs.PresentPath).Length > TextFile.UsualMebibytes << 20);
        Assert.Equal(2000, _setup.Epochs.ReadPresent().Committee.Epoch);
    }

    public void Dispose()
    {
        _feed.Dispose();
        _logger.Dispose();
        _cluster.Dispose();
    }

    private NodeSetup SetupOf(int node) =>
        NodeSetup.Read(_cluster.NodeDirectory(node), NodeSettings.Read(_cluster.NodeDirectory(node)));

    private string NewKeyDirectory() => Directory.CreateDirectory(KeyRing.NextDirectory(_setup.Epochs.Directory)).FullName;

    private static OutputRecord CommitAt(long index) => new(index, new Slot(new Round(index), default), 0, default, default);

    /// <summary>The next file, in which our validator has the address of this socket.</summary>
    private static CommitteeFile MovedTo(UdpClient socket, CommitteeFile present)
    {
        MemberEntry moved = present.Members[0] with { Address = Client.HostAndPort.Parse($"{socket.Client.LocalEndPoint}") };
        return present.Next([moved, .. present.Members.Skip(1)], present.Committee.Rules);
    }

    private CommitteeFile FileAfter(byte[] handover)
    {
        var lineage = new Lineage(First.Committee);
        lineage.Add(handover);
        return CommitteeFile.Latest(First, lineage);
    }

    private ChangeDesk DeskWith(CommitteeFile next)
    {
        _setup.Epochs.Replace(_setup.Epochs.PreparedPath, next);
        return new ChangeDesk(_setup, _logger);
    }

    private byte[] HandoverOf(Committee committee, OutputRecord last, CommitteeRules rules, Member[] members = null)
    {
        Committee next = committee.Next(members ?? committee.Members, rules);
        byte[] certificate = Certify(committee, CertificateKind.End, Statement.End(last, next.EpochId));
        return new HandoverMessage(committee.Epoch, last, next.Encoded, certificate).Write(new WireWriter(0)).ToArray();
    }

    /// <summary>The first two founders sign.</summary>
    private byte[] Certify(Committee committee, CertificateKind kind, Statement statement)
    {
        BlsSignatures Of(int node) =>
            new(committee.EpochId, [.. First.Members.Select(member => member.SigningKey)], SetupOf(node).Ring.Secrets[0].Signing);
        var check = new SignatureCheck(committee);
        check.Certificate.Reset(kind);
        check.Certificate.Add(statement, Golden.SetOf(0, 1));
        check.Shares.AddRange([Of(0).Sign(statement), Of(1).Sign(statement)]);
        Of(0).Answer([check]);
        return check.Certificate.Write(new WireWriter(0)).ToArray();
    }
}
