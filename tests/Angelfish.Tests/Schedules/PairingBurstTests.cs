using Xunit.Abstractions;
using static Angelfish.Tests.Script;

namespace Angelfish.Tests;

/// <summary>Runs in which faulty authors choose when their vertices get a quorum of echoes.</summary>
public class PairingBurstTests(ITestOutputHelper output)
{
    private const int RoundsHeld = 120;
    private const int Faults = 2;

    private enum Way
    {
        Down,
        Releases,
        FallsSilent,
        ReleasesInSilence,
    }

    /// <summary>Each vertex goes to just enough honest validators that the faulty members' echoes make a quorum.</summary>
    [Fact]
    public void Authors_gain_little_by_releasing_their_echoes_of_many_rounds_at_once() =>
        Assert.InRange(Latency(Way.Releases), 0, 1.5 * Latency(Way.Down));

    /// <summary>They fall silent meanwhile, so the committee would wait for each validator's burst in turn.</summary>
    [Fact]
    public void Releasing_them_to_one_validator_after_another_adds_little_to_the_cost_of_silence() =>
        Assert.InRange(Latency(Way.ReleasesInSilence), 0, 2 * Latency(Way.FallsSilent));

    private double Latency(Way way)
    {
        var script = new Script(Lan(7) with { Tick = Milliseconds(0.01) });
        var (honest, faulty) = (script.All[..^Faults], script.All[^Faults..]);
        bool areSilent = false;
        Array.ForEach(faulty, z => script.Corrupt(z, packet => packet.Drop(areSilent)));
        Array.ForEach(honest, each => each.Source.Rate = 5000);
        script.Start(way == Way.Down ? honest : script.All);
        var meter = new Meter(script.Cluster, honest);
        List<Statement> held = [];
        int rounds = way == Way.Down ? 120 : 360;
        for (int round = 1; round < 20 + rounds; round++)
        {
            script.RunUntil(() => honest.Any(each => each.Replica.Round.Value >= round));
            if (round == 20)
                meter.Begin();
            foreach (var z in way == Way.Down ? [] : faulty.Where(z => script.Leader(round) != z))
            {
                byte[] header = script.HeaderOf(SlotOf(z, round), []);
                script.Send(z, header, honest[..^Faults]);
                held.Add(z.Adversary.EchoOf(header));
            }

            if (round % RoundsHeld != 0)
                continue;
            areSilent = way is Way.FallsSilent or Way.ReleasesInSilence;
            foreach (var victim in honest)
            {
                if (way != Way.FallsSilent)
                    held.ForEach(echo => Array.ForEach(faulty, z => script.Say(z, echo, victim)));
                if (areSilent)
                    script.Run(held.Count * script.Cluster.Options.Costs.VerifyInBatchMicroseconds / 1000);
            }

            areSilent = false;
            held.Clear();
        }

        double latency = meter.End().EndToEndLatencyMs.Value;
        output.WriteLine($"{way}: {latency:F1} ms");
        return latency;
    }
}
