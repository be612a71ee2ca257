namespace Angelfish.Tests;

public class FuzzTests
{
    [Fact]
    public void Three_hundred_seeds_pass_and_between_them_reach_every_adversary_and_the_rare_paths()
    {
        HashSet<string> seen = [];
        for (int seed = 1; seed <= 300; seed++)
        {
            var run = new FuzzRun(seed);
            var breach = Record.Exception(run.Run);
            Assert.True(breach is null, $"angelfish sim fuzz --seeds {seed}..{seed} ({run.Description}): {breach}");
            seen.UnionWith(run.Description.Split([' ', ',']));
            foreach (var validator in run.Cluster.Validators.Where(each => each.Adversary is null))
            {
                seen.UnionWith(validator.Log.Records.Select(record => $"{record.Kind}"));
                seen.UnionWith(validator.Reports.Select(report => $"{report.Misbehaviour}"));
                seen.UnionWith(
                    Script.Proposals(validator).Where(each => each.Record.Replaces != default).Select(_ => "proposed again"));
                seen.Add(validator.Log.First.Value > 1 ? "pruned" : "");
                seen.Add(validator.Replica?.ParcelFetches > 0 ? "fetched a parcel" : "");
                seen.Add($"{validator.Replica?.Fallback}");
                seen.Add(validator.Life > 2 ? "restarted" : "");
            }
        }
        Assert.Empty(
            Adversary.All.Select(each => each.Name).Concat(Enum.GetNames<RecordKind>()).Concat(Enum.GetNames<Misbehaviour>())
            .Concat(["proposed again", "restarted", "pruned", "fetched a parcel", $"{Fallback.Expired}", $"{Fallback.Version}"])
            .Except([.. seen, $"{RecordKind.Stop}", $"{RecordKind.Filler}", $"{RecordKind.Handover}"]));
    }

    [Fact]
    public void Eight_seeds_pass_with_changes_and_between_them_reach_their_adversaries_and_the_rare_paths()
    {
        HashSet<string> seen = [];
        foreach (int seed in new[] { 1, 2, 4, 5, 9, 13, 15, 60 })
        {
            var run = new FuzzRun(seed, changes: true);
            var breach = Record.Exception(run.Run);
            Assert.True(breach is null, $"angelfish sim fuzz --changes --seeds {seed}..{seed} ({run.Description}): {breach}");
            seen.UnionWith(run.Description.Split([' ', ',']));
            Committee[] committees = [.. run.Cluster.Epochs.Select(epoch => epoch.Committee)];
            foreach ((Committee old, Committee next) in committees.Zip(committees.Skip(1)))
            {
                seen.Add(old.Rules.Version < next.Rules.Version ? "upgraded" : "");
                var stayers = old.Members.Select(run.Cluster.MachineOf).Intersect(next.Members.Select(run.Cluster.MachineOf));
                seen.Add(stayers.Any() ? "" : "replaced");
            }

            seen.Add(run.Cluster.Machines.Any(each => each.Abandoned.Count > 0) ? "abandoned" : "");
        }

        Assert.Empty(Adversary.OfChanges.Select(each => each.Name).Concat(["upgraded", "replaced", "abandoned"]).Except(seen));
    }

    [Fact]
    public void The_checks_see_a_fork_when_half_the_stake_is_twins()
    {
        // One member has that half. The twins of two members would hear each other, and could end up on one side.
        var settings = Script.Eager with { Timeout = TimeSpan.FromMilliseconds(100) };
        var script = new Script(new ClusterOptions { Stakes = [1, 1, 2], Settings = _ => settings });
        var (left, right, faulty) = (Golden.SetOf(0, 2), Golden.SetOf(1, 2), script.All[2]);
        script.Corrupt(faulty);
        (script.All[0].Audience, script.All[1].Audience, faulty.Audience) = (left, right, left);
        faulty.Twin = new VirtualValidator(script.Cluster, faulty.Id) { Adversary = faulty.Adversary, Audience = right };
        faulty.Twin.Start();
        script.Start();
        Assert.Contains("forked", Assert.Throws<InvariantException>(() => script.Run(5000)).Message);
    }
}
