using System.Text.Json;

namespace Angelfish.Node;

/// <summary>A new committee whose keys are all made in one place, and the writing of its directories.</summary>
internal sealed record ClusterPlan(int Nodes, int BasePort)
{
    public const int PortsPerNode = 3;

    private const string Loopback = "127.0.0.1";

    public int LeadersPerRound { get; init; } = 1;

    public int GarbageDepth { get; init; } = CommitteeRules.DefaultGarbageDepth;

    /// <summary>Each validator's host for its peers, or none for loopback.</summary>
    public IReadOnlyList<string> Hosts { get; init; } = [];

    /// <summary>Each validator's stake, or none for equal stakes.</summary>
    public IReadOnlyList<long> Stakes { get; init; } = [];

    public static string NodeDirectory(string directory, int id) => Path.Combine(directory, $"node-{id}");

    public HostAndPort ClientAddress(int id) => new(Loopback, BasePort + (PortsPerNode * id) + 1);

    public HostAndPort HttpAddress(int id) => new(Loopback, BasePort + (PortsPerNode * id) + 2);

    /// <summary>Checks everything first, and leaves nothing behind if it fails.</summary>
    public Committee Write(string directory)
    {
        Check(directory);
        NodeKeys[] keys = [.. Enumerable.Range(0, Nodes).Select(_ => NodeKeys.Generate())];
        var file = CommitteeFile.Create([.. keys.Select(Entry)], LeadersPerRound, GarbageDepth);
        NewFiles.Make(made =>
        {
            for (int id = 0; id < Nodes; id++)
            {
                var owner = LogOwner.Of(file.Committee, new ValidatorId(id));
                NodeFiles.Write(made, NodeDirectory(directory, id), owner, keys[id], SettingsOf(id));
            }

            // Last, so that no validator starts from an unfinished directory.
            file.Write(Path.Combine(directory, CommitteeFile.Name));
        });
        return file.Committee;
    }

    private void Check(string directory)
    {
        if (BasePort + (PortsPerNode * Nodes) - 1 > ushort.MaxValue)
        {
            throw new InvalidDataException(
                $"{Nodes} validators need {PortsPerNode * Nodes} ports from {BasePort}, past 65535; lower --base-port");
        }

        if ((Hosts.Count != 0 && Hosts.Count != Nodes) || (Stakes.Count != 0 && Stakes.Count != Nodes))
            throw new InvalidDataException($"--hosts and --stakes take one entry for each of the {Nodes} validators");
        IEnumerable<string> paths = Enumerable.Range(0, Nodes).Select(id => NodeDirectory(directory, id));
        if (paths.Prepend(Path.Combine(directory, CommitteeFile.Name)).FirstOrDefault(Path.Exists) is string taken)
            throw new IOException($"{taken} already exists, and init never overwrites; choose another directory");
    }

    private MemberEntry Entry(NodeKeys keys, int id) => MemberEntry.Of(
        keys, new HostAndPort(Hosts.Count > 0 ? Hosts[id] : Loopback, BasePort + (PortsPerNode * id)),
        Stakes.Count > 0 ? Stakes[id] : 1, mayLead: true);

    private Action<Utf8JsonWriter> SettingsOf(int id) => json =>
    {
        json.WriteNumber("validator", id);
        json.WriteString("committee", new NodeSettings().CommitteePath);
        json.WriteString("client_listen", ClientAddress(id).ToString());
        json.WriteString("http_listen", HttpAddress(id).ToString());
    };
}
