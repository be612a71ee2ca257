using System.Text;
using Angelfish.Protocol;
using Angelfish.Storage;

namespace Angelfish.Cli;

internal static class LogCommand
{
    public static Command Create() => new("log", "Check or print a node's log. Example: angelfish log verify --dir demo/node-0")
    {
        Subcommand("verify", "Check a stopped node's whole log.", Verify),
        Subcommand("dump", "Print a node's log, one record a line.", Dump),
        Subcommand("evidence", "Print a node's evidence of equivocation.", PrintEvidence),
    };

    private static Command Subcommand(string name, string help, Action<StoredNode, bool, CancellationToken> run)
    {
        (Flag<string> directory, Option<bool> json) = (Flags.Path("--dir", "The node's directory."), Flags.Json());
        var command = new Command(name, $"{help} Example: angelfish log {name} --dir demo/node-0") { directory.Option, json };
        command.SetAction((parsed, cancel) =>
        {
            run(StoredNode.Read(directory.In(parsed)), parsed.GetValue(json), cancel);
            return Task.CompletedTask;
        });
        return command;
    }

    private static void Verify(StoredNode node, bool asJson, CancellationToken cancel)
    {
        using var log = new LogVerifier(node);
        log.Run((done, segments) =>
        {
            cancel.ThrowIfCancellationRequested();
            Terminal.Progress($"{done} of {segments} segments");
        });
        Terminal.EndProgress();
        log.Problems.ForEach(Terminal.Error);
        if (log.Problems.Count > 0)
        {
            throw new InvalidDataException(
                $"the log in {node.Log.Directory} is not sound. A validator runs with damage in its older segments, and " +
                "says what to do if it cannot start");
        }

        OutputRecord last = log.LastOutput ?? OutputRecord.Genesis(node.Committee);
        if (asJson)
        {
            Terminal.Json(json =>
            {
                json.WriteNumber("records", log.Records);
                json.WriteNumber("checkpoints", log.Checkpoints);
                json.WriteNumber("first_commit", log.FirstCommit);
                json.WriteNumber("commit_index", last.Index);
                json.WriteString("chain_hash", last.ChainHash.ToString());
                json.WriteBoolean("torn_tail", !log.TornAt.IsNone);
            });
            return;
        }

        Console.WriteLine($"The log is sound: {log.Records:N0} records, {log.Checkpoints:N0} certified checkpoints, " +
            $"commits {log.FirstCommit} to {last.Index}, chain hash {last.ChainHash}.");
        if (!log.TornAt.IsNone)
        {
            Console.WriteLine(
                $"{Terminal.Printable(node.Log.Segment(LogFiles.SegmentOf(log.TornAt)))} ends in an unfinished write at offset " +
                $"{LogFiles.OffsetOf(log.TornAt)}, which the next start cuts off.");
        }
    }

    private static void Dump(StoredNode node, bool asJson, CancellationToken cancel)
    {
        using BufferedStream output = Terminal.OpenOutput();
        int[] segments = LogDirectory.RequireSegments(node.Log);
        using var scan = new LogScan(node.Log, node.Owner);
        (var epochs, var text) = (new LogEpochs(node.Committee), new RecordText(node.Committee));
        scan.ThrowIfDamaged(scan.Run(segments[0], segments[^1], (kind, body, at) =>
        {
            cancel.ThrowIfCancellationRequested();
            epochs.Pass(kind, body);
            text = kind == RecordKind.Snapshot ? new RecordText(epochs.Committee) : text;
            (int segment, int offset, string name) =
                (LogFiles.SegmentOf(at), LogFiles.OffsetOf(at), kind.ToString().ToLowerInvariant());
            (string words, int bytes) = (text.Of(kind, body), body.Length);
            output.Write(!asJson ? Encoding.UTF8.GetBytes($"{segment}:{offset} {name}: {words}\n") : Terminal.JsonLine(json =>
            {
                json.WriteNumber("segment", segment);
                json.WriteNumber("offset", offset);
                json.WriteString("kind", name);
                json.WriteNumber("bytes", bytes);
                json.WriteString("text", words);
            }));
        }));
    }

    private static void PrintEvidence(StoredNode node, bool asJson, CancellationToken cancel)
    {
        (List<Certificate> pieces, Participant participant) = ([], node.Replay());
        for (var reader = new WireReader(participant.Replica.Evidence); !reader.Rest.IsEmpty;)
        {
            pieces.Add(new Certificate(participant.Committee));
            pieces[^1].TryRead(ref reader);
        }

        cancel.ThrowIfCancellationRequested();
        if (asJson)
        {
            Terminal.Json(json => json.WriteObjects("evidence", pieces, piece =>
            {
                json.WriteNumber("validator", piece.Signers.First.Value);
                json.WriteString("first", RecordText.Of(piece.Groups[0].Statement));
                json.WriteString("second", RecordText.Of(piece.Groups[1].Statement));
                json.WriteString("certificate", Convert.ToHexStringLower(piece.Write(new WireWriter(0))));
            }));
            return;
        }

        Console.WriteLine($"Pieces of evidence: {pieces.Count}");
        foreach (Certificate piece in pieces)
        {
            Console.WriteLine($"validator {piece.Signers.First} signed both of these:");
            Console.WriteLine($"  {RecordText.Of(piece.Groups[0].Statement)}\n  {RecordText.Of(piece.Groups[1].Statement)}");
        }
    }
}
