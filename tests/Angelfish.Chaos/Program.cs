using System.Globalization;
using Angelfish.Chaos;

// usage: BINARY BASE-PORT SCENARIO NUMBER [NUMBER [flags of run]]; tests/chaos.sh says what the numbers are.
// For freeze and upgrade a path stands in their place; see the scripts of those names.
try
{
    (string binary, int port, string[] flags) = (args[0], Number(1), [.. args.Skip(5)]);
    Console.WriteLine(await (args[2] switch
    {
        "kills" => Kills.RunAsync(binary, port, Number(3), Number(4), flags),
        "partitions" => Partitions.RunAsync(binary, port, Number(3), Number(4), flags),
        "hosts" => Hosts.RunAsync(binary, port, Number(3), Number(4), flags),
        "counter" => Counter.RunAsync(binary, port, Number(3), Number(4)),
        "changes" =>
            Changes.RunAsync(binary, port, Number(3), Number(4), flags is [] ? 10_000 : Number(5), [.. flags.Skip(1)]),
        "restart" => Endurance.RestartAsync(binary, port, Number(3)),
        "catch-up" => Endurance.CatchUpAsync(binary, port, Number(3), Number(4)),
        "soak" => Endurance.SoakAsync(binary, port, Number(3), Number(4)),
        "hostile" => Hostility.RunAsync(binary, port, Number(3), flags),
        "freeze" => Freeze.RunAsync(binary, port, directory: args[3]),
        "upgrade" => Upgrade.RunAsync(binary, port, released: args[3]),
        "half-dead" => HalfDead.RunAsync(binary, port, Number(3), Number(4), flags),
        _ => throw new FormatException($"there is no scenario '{args[2]}'"),
    }));
    return 0;
}
catch (Exception error) when (error is BreachException or FormatException)
{
    Console.Error.WriteLine($"error: {error.Message}");
    return 1;
}

int Number(int index) => int.TryParse(args.ElementAtOrDefault(index), CultureInfo.InvariantCulture, out int number)
    ? number
    : throw new FormatException($"expected a whole number, not '{args.ElementAtOrDefault(index)}'");
