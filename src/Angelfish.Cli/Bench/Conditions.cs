using System.Text.Json;
using Angelfish.Runtime;

namespace Angelfish.Cli;

/// <summary>What a benchmark ran, and on what.</summary>
/// <param name="Flags">Those that were given, by their names without dashes.</param>
internal sealed record Conditions((string Name, string Value)[] Flags, Sample[] Samples)
{
    private readonly string _processor = new Processors().Model;

    private int[] DatagramBytes => [.. Samples.SelectMany(sample => sample.DatagramBytes).Distinct().Order()];

    public void Write(Utf8JsonWriter json)
    {
        json.WriteString("version", Build.Version);
        json.WriteString("revision", Build.Revision);
        json.WriteString("processor", _processor);
        json.WriteNumber("processors", Environment.ProcessorCount);
        json.WriteString("quic", Said("quic"));
        json.WriteString("cipher", Said("cipher"));
        json.WriteRounded("datagram_bytes", DatagramBytes is [int least, ..] ? least : null);
        json.WriteStartObject("settings");
        foreach ((string name, string value) in Flags)
            json.WriteString(name, value);
        json.WriteEndObject();
    }

    public IEnumerable<(string Name, string Value)> Summary() =>
    [
        ("build", VersionAction.Text),
        ("machine", $"{_processor}, {Environment.ProcessorCount} processors"),
        ("links", $"{Said("quic")}, {Said("cipher")}" +
            (DatagramBytes.Length > 0 ? $", datagrams of {string.Join(" and ", DatagramBytes)} bytes" : "")),
        ("settings", string.Join(' ', Flags.Select(flag => $"{flag.Name}={flag.Value}"))),
    ];

    private string Said(string name) =>
        string.Join(" and ", Samples.Select(each => $"{each.Status.GetProperty(name)}").Distinct());
}
