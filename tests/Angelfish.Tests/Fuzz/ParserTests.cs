using Angelfish.Fuzz;

namespace Angelfish.Tests;

/// <summary>Short, seeded runs of the targets that tests/fuzz.sh runs with coverage guidance.</summary>
public class ParserTests
{
    [Theory]
    [InlineData("messages", 60)]
    [InlineData("encodings", 5000)]
    [InlineData("payloads", 5000)]
    [InlineData("frames", 1000)]
    [InlineData("clients", 1000)]
    [InlineData("commits", 1000)]
    [InlineData("segments", 100)]
    [InlineData("records", 200)]
    [InlineData("config", 300)]
    public void Mutated_input_is_taken_or_refused_and_breaks_nothing(string name, int runs)
    {
        using var target = Target.Create(name);
        byte[][] seeds = [.. target.Seeds()];
        var random = new Random(1);
        HashSet<bool> verdicts = [];
        foreach (byte[] input in seeds.Concat(Enumerable.Range(0, runs).Select(_ => Mutations.Of(seeds, random))))
        {
            if (Record.Exception(() => verdicts.Add(target.Check(input))) is Exception finding)
                Assert.Fail($"{Convert.ToHexString(input)}: {finding}");
        }

        Assert.Equal([false, true], verdicts.Order());
    }
}
