using Angelfish.Fuzz;
using SharpFuzz;

switch (args)
{
    case ["instrument", .. var assemblies]:
        foreach (string assembly in assemblies)
            Fuzzer.Instrument(assembly, IsUnderTest, Options.Value);
        return 0;
    case ["seeds", "shim", string directory]:
        Save(ShimScript.Scenarios.Values.Select(script => script.Bytes), directory);
        return 0;
    case ["seeds", string name, string directory]:
        using (Target target = Target.Create(name))
            Save(target.Seeds(), directory);
        return 0;
    case ["afl", string name]:
        RunUnderAfl(name);
        return 0;
    case ["replay", string name, .. var paths]:
        using (Target target = Target.Create(name))
            return paths.Aggregate(0, (status, path) => Passes(target, path) ? status : 1);
    default:
        Console.Error.WriteLine("usage: instrument ASSEMBLY... | seeds TARGET DIRECTORY | afl TARGET | replay TARGET FILE...");
        return 2;
}

// The simulator only carries the messages, so its branches would be noise.
static bool IsUnderTest(string type) =>
    !type.StartsWith("Angelfish.Simulation.", StringComparison.Ordinal) || type.Contains("PingTable", StringComparison.Ordinal);

static void Save(IEnumerable<byte[]> seeds, string directory)
{
    Directory.CreateDirectory(directory);
    foreach ((int number, byte[] seed) in seeds.Index())
        File.WriteAllBytes(Path.Combine(directory, $"seed-{number}"), seed);
}

// Instrumented code may run only once SharpFuzz has mapped afl's counters, so the target is made on the first input.
static void RunUnderAfl(string name)
{
    Target? target = null;
    Fuzzer.OutOfProcess.Run(stream =>
    {
        using var input = new MemoryStream();
        stream.CopyTo(input);
        (target ??= Target.Create(name)).Check(input.ToArray());
    });
}

static bool Passes(Target target, string path)
{
    try
    {
        target.Check(File.ReadAllBytes(path));
        return true;
    }
    catch (Exception finding)
    {
        Console.WriteLine($"{path}: {finding}");
        return false;
    }
}
