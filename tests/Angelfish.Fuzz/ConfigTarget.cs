namespace Angelfish.Fuzz;

/// <summary>The first byte chooses one of the files that an operator writes, and the rest is that file.</summary>
internal sealed class ConfigTarget : Target
{
    private readonly (string Path, Action<string> Read)[] _files;
    private readonly byte[][] _originals;

    public ConfigTarget()
    {
        new ClusterPlan(1, 7000).Write(Scratch);
        string node = ClusterPlan.NodeDirectory(Scratch, 0), committeePath = Path.Combine(Scratch, CommitteeFile.Name);
        var committee = CommitteeFile.Load(committeePath);
        File.WriteAllText(Path.Combine(Scratch, "pings.csv"), "# ms\n,east,west\neast,0.7,64\n\"west\";65;0.7\n");
        File.WriteAllText(Path.Combine(Scratch, "hosts"), "a.example:1, [::1]:2 # two\n10.0.0.1:3\n");
        ConfigObject.Write(Path.Combine(Scratch, MemberEntry.FileName), isSecret: false, committee.Members[0].Write);
        _files =
        [
            (Path.Combine(node, NodeSettings.FileName), _ => NodeSettings.Read(node)),
            (committeePath, path => CommitteeFile.Load(path)),
            (Path.Combine(node, NodeKeys.SigningFile), _ => NodeKeys.Read(node, committee, default)),
            (Path.Combine(node, NodeKeys.LinkFile), _ => NodeKeys.Read(node, committee, default)),
            (Path.Combine(Scratch, "pings.csv"), ReadPings),
            (Path.Combine(Scratch, "hosts"), path => TextFile.ReadList(path, HostAndPort.Parse)),
            (Path.Combine(Scratch, MemberEntry.FileName), path => MemberEntry.Read(path)),
        ];
        _originals = [.. _files.Select(file => File.ReadAllBytes(file.Path))];
    }

    public override IEnumerable<byte[]> Seeds() =>
    [
        .. _originals.Select((text, index) => (byte[])[(byte)index, .. text]),
        [0, .. """{"version": 1, "cores": [0, 1], "retention": "1.5GiB", "timeout": "2s", "propose_rate": 5e-1}"""u8],
        [0, .. """{"version": 1, /* \ud83d */ "peer_listen": "[::1]:1", "spin": true, "propose": "\u0061lways",}"""u8],
    ];

    protected override bool Run(Input input)
    {
        int index = input.Byte() % _files.Length;
        (string path, Action<string> read) = _files[index];
        File.WriteAllBytes(path, input.Rest());
        try
        {
            return Accepts(() => read(path));
        }
        finally
        {
            File.WriteAllBytes(path, _originals[index]);
        }
    }

    private static void ReadPings(string path)
    {
        PingTable table;
        try
        {
            table = PingTable.Parse(TextFile.Read(path));
        }
        catch (FormatException refusal)
        {
            throw new InvalidDataException(refusal.Message);
        }

        for (int pair = 0; pair < 64; pair++)
            Require(table.Ping(new(pair / 8), new(pair % 8)).TotalMinutes is >= 0 and <= 1, "a ping is out of range");
    }
}
