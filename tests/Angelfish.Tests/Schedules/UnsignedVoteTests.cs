using static Angelfish.Tests.Script;

namespace Angelfish.Tests;

public class UnsignedVoteTests
{
    [Theory]
    [InlineData(2, 1, true)]
    [InlineData(2, 2, false)]
    [InlineData(1, 1, false)]
    public void Near_peers_sign_a_vote_now_and_then_and_all_where_a_proof_may_need_it(int version, int leaders, bool saves)
    {
        var script = new Script(Lan() with { Rules = new() { Version = version, LeadersPerRound = leaders } });
        List<double> signedAt = [];
        int unsigned = 0;
        script.Network = packet =>
        {
            if (packet.IsVotes() && packet.From == script.All[0] && packet.To == script.All[1])
                (unsigned, signedAt) = packet.IsUnsigned ? (unsigned + 1, signedAt) : (unsigned, [.. signedAt, script.Now]);
        };
        StartLoaded(script.All);
        script.Run(500);

        Assert.Equal(saves, unsigned > 10 * signedAt.Count);
        Assert.Equal(saves, unsigned > 0);
        Assert.InRange(signedAt.Zip([.. signedAt.Skip(1), script.Now], (one, next) => next - one).Max(), 0, 55);
    }

    [Theory]
    [InlineData(1, 1)]
    [InlineData(2, 2)]
    public void An_unsigned_vote_is_malformed_where_votes_must_be_signed(int version, int leaders)
    {
        var script = new Script(4, new() { Version = version, LeadersPerRound = leaders });
        var (a, z) = (script.All[0], script.All[3]);
        script.Corrupt(z);
        script.Start(a);
        script.Send(z, Adversary.Unsigned(Vote(2, 1)), a);
        script.Run(20);

        Assert.Equal((z.Id, Misbehaviour.MalformedMessage), Assert.Single(a.Reports));
    }

    [Fact]
    public void Lost_unsigned_votes_are_sent_again_and_nobody_is_blamed_for_them()
    {
        var script = new Script(Lan() with { Rules = ParcelScripts.WithParcels });
        var deaf = script.All[0];
        StartLoaded(script.All);
        script.Run(100);
        script.Network = packet => packet.Drop(packet.To == deaf && packet.IsVotes());
        script.Run(20);
        long stuckAt = deaf.CommitIndex;
        script.Run(600);
        script.Network = null;
        script.RunToCommit(script.Log.Count + 10, seconds: 1);

        Assert.True(deaf.CommitIndex > stuckAt + 10);
        Assert.All(script.All, each => Assert.Empty(each.Reports));
    }

    /// <summary>Each pause ends with a new try at unanimity, which may waste only what a round of one vertex saves.</summary>
    [Fact]
    public void Silent_members_do_not_hold_up_a_round_of_parcels_for_what_n_vertices_would_save()
    {
        var script = new Script(Lan(10) with { Rules = ParcelScripts.WithParcels, MayNotLead = [7, 8, 9] });
        Array.ForEach(script.All[7..], z => script.Corrupt(z, packet => packet.Drop()));
        StartLoaded(script.All);
        script.RunToRound(20);
        double longest = 0;
        for (int round = 21; round < 140; round++)
        {
            double from = script.Now;
            script.RunToRound(round);
            longest = Math.Max(longest, script.Now - from);
        }

        Assert.InRange(script.All[0].Replica.UnanimityMisses, 3, 10);
        Assert.InRange(longest, 3, 12);
    }

    [Fact]
    public void A_minority_cannot_pay_for_its_late_echoes_with_vertices_of_its_own()
    {
        var script = new Script(Lan(10) with { Rules = ParcelScripts.WithParcels });
        script.Set(new() { Propose = ProposePolicy.Always }, script.All[7..]);
        Array.ForEach(
            script.All[7..], z => script.Corrupt(z, packet => packet.Delay(packet.IsEchoes && script.Now > 50 ? 3 : 0.25)));
        StartLoaded(script.All);
        script.Run(300);

        Assert.True(script.All[0].Replica.UnanimityMisses > 1);
    }

    /// <summary>In the first case it has signed no vote since.</summary>
    [Theory]
    [InlineData(20)]
    [InlineData(100)]
    public void A_log_that_is_put_back_is_noticed_before_another_vote_leaves(int milliseconds)
    {
        var script = new Script(Lan() with { Rules = ParcelScripts.WithParcels });
        var restored = script.All[0];
        StartLoaded(script.All);
        script.Run(100);
        bool hasSigned = false;
        script.Network = packet => hasSigned |= packet.From == restored && packet.IsVotes() && !packet.IsUnsigned;
        script.RunUntil(() => hasSigned);
        int records = restored.Log.Records.Count;
        script.Run(milliseconds);
        restored.Crash();
        restored.Log.Restore(records);
        script.Run(20);
        restored.Start();
        script.Run(20);

        Assert.Equal(Signing.Stopped, restored.Replica.Signing);
    }

    [Theory]
    [InlineData(2, false)]
    [InlineData(3, true)]
    public void It_takes_a_witness_set_of_unsigned_reminders_to_stop_a_validator(int senders, bool stops)
    {
        var script = new Script(7, ParcelScripts.WithParcels);
        var a = script.All[0];
        script.Corrupt(script.All[^senders..]);
        script.Start(a);
        byte[] reminder = script.CertificateOf(CertificateKind.Reminder, Vote(9, 1), a);
        foreach (var z in script.All[^senders..].Concat(script.All[^senders..]))
            script.Send(z, [.. reminder[..^Signature.Size], .. new byte[Signature.Size]], a);
        script.Run(20);

        Assert.Equal(stops, a.Replica.Signing == Signing.Stopped);
    }
}
