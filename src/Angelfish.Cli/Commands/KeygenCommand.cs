using System.Text.Json;
using Angelfish.Protocol;
using Angelfish.Storage;

namespace Angelfish.Cli;

internal static class KeygenCommand
{
    public static Command Create()
    {
        Flag<string> directory = Flags.Path("--dir", "The node's directory, which is made if need be.");
        var address = new Flag<HostAndPort>("--address", "HOST:PORT at which the peers reach this validator.", ReadAddress);
        var stake = new Flag<long>("--stake", "Its stake.", text => Values.Whole(text, 1, Committee.MaxStake), "1");
        var voteOnly = new Option<bool>("--vote-only") { Description = "It never leads, and takes no transactions." };
        var rotate = new Option<bool>("--rotate") { Description = "Make new keys for a member, which a change puts into use." };
        Option<bool> json = Flags.Json();
        var command = new Command(
            "keygen",
            "Make one validator's keys, on its own machine. Example: angelfish keygen --dir node --address 10.0.0.1:7000")
        {
            directory.Option, address.Option, stake.Option, voteOnly, rotate, json,
        };
        var listen = new SettingFlags(
            command, NodeSettings.Identity.Where(each => each.Key.EndsWith("_listen", StringComparison.Ordinal)));
        command.SetAction(parsed =>
        {
            var keys = NodeKeys.Generate();
            if (parsed.GetValue(rotate))
            {
                if (address.IsIn(parsed) || stake.IsIn(parsed) || parsed.GetValue(voteOnly) || listen.In(parsed).Any())
                    throw new FormatException("--rotate keeps all else as it is, and so takes only --dir");
                Rotate(directory.In(parsed), keys, parsed.GetValue(json));
                return;
            }

            var member = MemberEntry.Of(keys, address.In(parsed), stake.In(parsed), mayLead: !parsed.GetValue(voteOnly));
            string path = Write(directory.In(parsed), keys, member, listen.ApplyTo(new NodeSettings(), parsed));
            if (parsed.GetValue(json))
            {
                Terminal.Json(writer => writer.WriteString("member_file", path));
                return;
            }

            Console.WriteLine(
                $"Made the keys. Give {Terminal.Printable(path)}, which is public, to whoever runs 'angelfish committee',");
            Console.WriteLine($"and put the {CommitteeFile.Name} that you get back beside it.");
        });
        return command;
    }

    private static void Rotate(string directory, NodeKeys keys, bool asJson)
    {
        EpochFiles files = NodeSetup.ReadCommittee(directory, SettingVariables.Read(directory), out ValidatorId? founder);
        (CommitteeFile present, var ring) = (files.ReadPresent(), KeyRing.ReadPublic(directory, files.Given.First, founder));
        if (present.Committee.Members.ToList().FindIndex(ring.Holds) is not (>= 0 and int index))
            throw new InvalidDataException($"this node is not in the committee of epoch {present.Committee.Epoch}");
        (MemberEntry old, string home) = (present.Members[index], KeyRing.NextDirectory(directory));
        string path = Path.Combine(home, MemberEntry.FileName);
        NewFiles.Make(made =>
        {
            made.AddDirectory(home);
            keys.Write(made, home);
            ConfigObject.Write(made, path, isSecret: false, MemberEntry.Of(keys, old.Address, old.Stake, old.MayLead).Write);
        });
        if (asJson)
        {
            Terminal.Json(writer => writer.WriteString("member_file", path));
            return;
        }

        Console.WriteLine("Made the keys. The old ones stay in use until the committee changes. Make that change with:");
        Console.WriteLine(Terminal.Printable($"  angelfish committee next --dir {directory} --remove {index} --add {path}"));
    }

    private static HostAndPort ReadAddress(string text)
    {
        var address = HostAndPort.Parse(text);
        return new HostAndPort(Flags.ReadHost(address.Host), address.Port);
    }

    private static string Write(string directory, NodeKeys keys, MemberEntry member, NodeSettings settings)
    {
        HostAndPort Beside(int offset) => member.Address.Port + offset <= ushort.MaxValue
            ? new("127.0.0.1", member.Address.Port + offset)
            : throw new FormatException(
                "the ports after that of --address are past 65535; give --client-listen and --http-listen");
        (HostAndPort client, HostAndPort http) = (settings.ClientListen ?? Beside(1), settings.HttpListen ?? Beside(2));

        void WriteSettings(Utf8JsonWriter json)
        {
            json.WriteString("committee", CommitteeFile.Name);
            if (settings.PeerListen is not null)
                json.WriteString("peer_listen", settings.PeerListen.ToString());
            json.WriteString("client_listen", client.ToString());
            json.WriteString("http_listen", http.ToString());
            if (!member.MayLead)
                json.WriteString("propose", "never");
        }

        string path = Path.Combine(directory, MemberEntry.FileName);
        NewFiles.Make(made =>
        {
            // The empty log belongs to no committee until the validator first runs.
            NodeFiles.Write(made, directory, new LogOwner(ChainId: default, Validator: default), keys, WriteSettings);
            ConfigObject.Write(made, path, isSecret: false, member.Write);
        });
        return path;
    }
}
