namespace Angelfish.Tests;

/// <summary>A validator can vote on while its output has stalled, and must then not count itself as ready.</summary>
public class OwnOutputTests
{
    /// <summary>Machine 3 is faulty. Each stalled machine never gets one of its payloads.</summary>
    [Theory]
    [InlineData(1)]
    [InlineData(2)]
    public void No_change_is_ordered_unless_a_witness_set_of_the_next_committee_is_honestly_ready(int stalled)
    {
        var run = new ChangeScript(rules: new() { Version = CommitteeRules.LatestVersion });
        Committee file = stalled == 1 ? run.File(0, 2, 3) : run.File(0, 1, 2, 3);
        run.Script.Corrupt(run[3]);
        run.Start();
        run.Load(200);
        run.Script.Run(500);
        List<Func<Packet, bool>> drops = [];
        run.Network = packet => packet.Drop(drops.Any(each => each(packet)));
        foreach (VirtualValidator victim in run.All[..stalled])
        {
            Slot? lost = null;
            drops.Add(packet => packet.Kind == MessageKind.Payload && packet.To == victim
                && packet.Vertex?.Origin == run[3].Id && packet.Vertex == (lost ??= packet.Vertex));
            run[3].Submit();
            run.Script.Run(200);
        }

        run.Script.Run(10_000);
        foreach (VirtualValidator victim in run.All[..stalled])
            Assert.InRange(victim.Replica.LastOutput.Index, 1, victim.Replica.CertifiedCheckpoint - 129);

        run.Prepare(file);
        run.Script.Run(500);
        run.Script.Say(run[3], Statement.Approve(0, file.EpochId), run.All[..3]);
        run.Script.Run(2000);
        Assert.DoesNotContain(run.All, each => ChangeScript.HasLastCommit(each) || each.Participant.Epoch > 0);
    }
}
