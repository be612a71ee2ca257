using System.Threading.Channels;

namespace Angelfish.Cli;

internal static class SubmitCommand
{
    /// <summary>How many transactions may be without a receipt at once.</summary>
    private const int Window = 256;

    public static Command Create()
    {
        var arguments =
            new Argument<string[]>("transactions") { Description = "One transaction each. Without any, input is read." };
        Flag<string> file = Flags.Path("--file", "Read this file, and not standard input.");
        var format = new Flag<InputFormat>(
            "--format", "lines, hex or base64 (a transaction a line), or whole (all input is one).",
            text => Values.Choice(
                text, ("lines", InputFormat.Lines), ("hex", InputFormat.Hex), ("base64", InputFormat.Base64),
                ("whole", InputFormat.Whole)),
            "lines");
        Option<bool> json = Flags.Json();
        var command = new Command(
            "submit", "Send transactions and wait for their receipts. Example: angelfish submit --to 127.0.0.1:7001 hello")
        {
            arguments, file.Option, format.Option, json,
        };
        var node = new NodeFlags(command, isHttp: false);
        command.SetAction(async (parsed, cancel) =>
        {
            string[] given = parsed.GetValue(arguments) ?? [];
            if (given.Length > 0 && file.IsIn(parsed))
                throw new FormatException("give transactions as arguments or with --file, not both");
            RefuseMistypedFlags(parsed, given);
            using Stream input = file.IsIn(parsed) ? File.OpenRead(file.In(parsed)) : Console.OpenStandardInput();
            IEnumerable<byte[]> transactions = given.Length > 0
                ? TransactionInput.FromArguments(given, format.In(parsed))
                : TransactionInput.FromStream(input, format.In(parsed), file.IsIn(parsed) ? file.In(parsed) : "standard input");
            await using AngelfishClient client = await node.ConnectAsync(parsed, new(), cancel);
            await SubmitAsync(client, transactions, parsed.GetValue(json), cancel);
        });
        return command;
    }

    /// <summary>What is ordered cannot be taken back, so a flag that is spelled wrong must not become a transaction.</summary>
    private static void RefuseMistypedFlags(ParseResult parsed, string[] given)
    {
        IEnumerable<string> beforeDoubleDash = parsed.Tokens.Select(token => token.Value).TakeWhile(text => text != "--");
        if (beforeDoubleDash.Intersect(given)
            .FirstOrDefault(text => text.StartsWith("--", StringComparison.Ordinal)) is string flag)
        {
            throw new FormatException($"submit has no flag {flag}; to send it as a transaction, put -- before it");
        }
    }

    /// <summary>Bad input ends the sending, but the receipts of all before it are still printed.</summary>
    private static async Task SubmitAsync(
        AngelfishClient client, IEnumerable<byte[]> transactions, bool asJson, CancellationToken cancel)
    {
        var open = Channel.CreateBounded<Task<Receipt>>(Window);
        _ = Task.Run(() => SendAsync(client, transactions, open.Writer), cancel);
        List<Receipt> receipts = [];
        try
        {
            await foreach (Task<Receipt> committing in open.Reader.ReadAllAsync(cancel))
            {
                Receipt receipt = await committing.WaitAsync(cancel);
                if (asJson)
                    receipts.Add(receipt);
                else
                    Console.WriteLine($"commit {receipt.Commit} position {receipt.Position}");
            }
        }
        finally
        {
            if (asJson)
                Print(receipts);
        }
    }

    private static async Task SendAsync(
        AngelfishClient client, IEnumerable<byte[]> transactions, ChannelWriter<Task<Receipt>> open)
    {
        try
        {
            bool isEmpty = true;
            foreach (byte[] transaction in transactions)
            {
                isEmpty = false;
                await open.WriteAsync(client.SubmitAsync(transaction));
            }
            open.Complete(isEmpty ? new FormatException("the input is empty, so there is no transaction to send") : null);
        }
        catch (Exception error)
        {
            open.Complete(error);
        }
    }

    private static void Print(List<Receipt> receipts) => Terminal.Json(json => json.WriteObjects("receipts", receipts, receipt =>
    {
        json.WriteNumber("commit", receipt.Commit);
        json.WriteNumber("position", receipt.Position);
    }));
}
