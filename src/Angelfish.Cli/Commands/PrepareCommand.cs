using Angelfish.Protocol;

namespace Angelfish.Cli;

internal static class PrepareCommand
{
    public static Command Create()
    {
        var file = new Argument<string?>("file") { Description = "The next committee's file.", Arity = ArgumentArity.ZeroOrOne };
        Flag<string> directory = Flags.Path("--dir", "The node's directory. The node may be running or not.");
        var withdraw = new Option<bool>("--withdraw") { Description = "Take back the file that was given." };
        var certified = new Option<bool>("--certified")
        {
            Description = "Agree to nothing: take the file only if the chain has already changed to it.",
        };
        Option<bool> json = Flags.Json();
        var command = new Command(
            "prepare", "Agree to the next committee. Example: angelfish committee prepare --dir node next.json")
        {
            file, directory.Option, withdraw, certified, json,
        };
        command.SetAction(parsed =>
        {
            string node = directory.In(parsed);
            if (parsed.GetValue(file) is null != parsed.GetValue(withdraw))
                throw new FormatException("give either the next committee's file or --withdraw");
            if (parsed.GetValue(withdraw) && parsed.GetValue(certified))
                throw new FormatException("--certified needs a file, and cannot go with --withdraw");
            EpochFiles files = NodeSetup.ReadCommittee(node, SettingVariables.Read(node), out ValidatorId? founder);
            bool asJson = parsed.GetValue(json);
            if (parsed.GetValue(file) is string path)
                Prepare(files, founder, CommitteeFile.Load(Flags.ReadPath(path)), parsed.GetValue(certified), asJson);
            else
                Withdraw(files, asJson);
        });
        return command;
    }

    /// <summary>A file from further on is taken too, since its handovers lead a validator that was away to the present.</summary>
    private static void Prepare(EpochFiles files, ValidatorId? founder, CommitteeFile next, bool mustBeCertified, bool asJson)
    {
        Committee present = files.ReadPresent().Committee;
        if (next.Committee.ChainId != present.ChainId)
            throw new InvalidDataException($"that file is for chain {next.Committee.ChainId}, and this is {present.ChainId}");
        if (next.Committee.Epoch <= present.Epoch && next.Committee.EpochId != present.EpochId)
        {
            throw new InvalidDataException(
                $"that committee is for epoch {next.Committee.Epoch}, and epoch {present.Epoch} has begun; make the file again");
        }

        if (next.Committee.Epoch == 0)
            throw new InvalidDataException("that is the first committee; make the next with 'angelfish committee next'");
        Lineage lineage = CertifiedLineage.Of(next).Lineage;
        bool isCertified = lineage.Count == next.Committee.Epoch;
        if (mustBeCertified && !isCertified)
        {
            throw new InvalidDataException(
                $"that file only proposes a committee for epoch {next.Committee.Epoch}, which no members have certified; " +
                "get the present committee from another node");
        }

        if (next.Committee.Epoch > present.Epoch && lineage[present.Epoch].EpochId != present.EpochId)
            throw new InvalidDataException($"that file has another committee for epoch {present.Epoch} than this node has");
        KeyRing.ReadPublic(files.Directory, files.Given.First, founder).RequireToFit(next);
        if (!(isCertified && HasConsentAfter(files, next.Committee.Epoch)))
            files.Replace(files.PreparedPath, next);
        Committee before = lineage[next.Committee.Epoch - 1];
        var previous = new CommitteeFile([.. before.Members.Select(MemberEntry.Of)], before.Rules);
        new ChangeSummary(previous, next).Print(isCertified ? "Already certified" : "Prepared", asJson);
    }

    /// <summary>Such a file has the same handovers, and to replace it would withdraw it.</summary>
    private static bool HasConsentAfter(EpochFiles files, long epoch)
    {
        try
        {
            return files.ReadPrepared() is CommitteeFile prepared && CertifiedLineage.Of(prepared).Lineage.Count >= epoch
                && prepared.Committee.Epoch > epoch;
        }
        catch (InvalidDataException)
        {
            return false;
        }
    }

    private static void Withdraw(EpochFiles files, bool asJson)
    {
        bool wasThere = files.Withdraw();
        if (asJson)
            Terminal.Json(json => json.WriteBoolean("withdrawn", wasThere));
        else if (wasThere)
            Console.WriteLine($"Withdrawn. Approvals hold for up to {Committee.MaxWindowRounds} rounds: keep newcomers running.");
        else
            Console.WriteLine("No committee was prepared.");
    }
}
