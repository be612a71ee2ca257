using System.Threading.Channels;
using Angelfish.Runtime;
using Microsoft.Win32.SafeHandles;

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
        var timeout = new Flag<TimeSpan>(
            "--timeout", "The most seconds that a transaction may take. Default: 30 to find a node, and 30 for its receipt.",
            text => Values.Duration(text, "s", mayBeZero: false));
        var once = new Option<bool>("--once") { Description = "Resend until there is a receipt; 'tail --once' shows it once." };
        Option<bool> json = Flags.Json();
        var command = new Command(
            "submit", "Send transactions and wait for their receipts. Example: angelfish submit --to 127.0.0.1:7001 hello")
        {
            arguments, file.Option, format.Option, timeout.Option, once, json,
        };
        var node = new NodeFlags(command, isHttp: false);
        command.SetAction(async (parsed, cancel) =>
        {
            string[] given = parsed.GetValue(arguments) ?? [];
            if (given.Length > 0 && file.IsIn(parsed))
                throw new FormatException("give transactions as arguments or with --file, not both");
            RefuseSlips(parsed, given);
            TimeSpan? limit = timeout.IsIn(parsed) ? timeout.In(parsed) : null;
            var rules = new InputRules(format.In(parsed), parsed.GetValue(once));
            string? path = file.IsIn(parsed) && (file.In(parsed) != "-" || File.Exists("-")) ? file.In(parsed) : null;
            using Stream input = given.Length > 0 ? Stream.Null : path is null ? OpenStandardInput() : TextFile.Open(path);
            IEnumerable<byte[]> transactions = given.Length > 0
                ? TransactionInput.FromArguments(given, rules)
                : await Task.Run(() => TransactionInput.FromStream(input, rules, path ?? "standard input"))
                    .WaitAsync(cancel);
            await using AngelfishClient client = await ConnectAsync(node.NamesIn(parsed), node.DiallerIn(parsed), limit, cancel);
            if (given.Length == 0 && path is null && !Console.IsInputRedirected)
                Terminal.Note("Reading transactions from the terminal. Ctrl-D ends the input.");
            await SubmitAsync(
                transactions.Select(each => rules.IsOnce ? client.SubmitOnceAsync(each) : client.SubmitAsync(each)),
                parsed.GetValue(json), cancel);
        });
        return command;
    }

    private static async Task<AngelfishClient> ConnectAsync(
        IEnumerable<string> nodes, NodeDialler dialler, TimeSpan? limit, CancellationToken cancel)
    {
        var usual = new AngelfishClientOptions();
        var options = new AngelfishClientOptions
        {
            Tls = dialler.Tls,
            Token = dialler.Token,
            SubmitTimeout = limit ?? usual.SubmitTimeout,
            ReconnectTimeout = limit is null ? usual.ReconnectTimeout : Timeout.InfiniteTimeSpan,
            ReceiptTimeout = limit > usual.ReceiptTimeout ? Timeout.InfiniteTimeSpan : usual.ReceiptTimeout,
        };
        try
        {
            return await AngelfishClient.ConnectAsync(nodes, options, cancel).WaitAsync(options.SubmitTimeout, cancel);
        }
        catch (TimeoutException error)
        {
            throw new IOException($"no node answered within {limit?.TotalSeconds:0.###} s, and nothing was sent", error);
        }
    }

    /// <summary>What is ordered cannot be taken back, so a flag that is spelled wrong must not become a transaction.</summary>
    private static void RefuseSlips(ParseResult parsed, string[] given)
    {
        const string Cure = "To send it as a transaction, put -- before it";
        if (StrayFlags.Among(given, parsed) is string slip)
            throw new FormatException($"{slip}{(slip.EndsWith('?') ? "" : ".")} {Cure}");
        if (given is ["-"] && parsed.Tokens.All(token => token.Value != "--"))
            throw new FormatException($"to read standard input, leave the - out. {Cure}");
    }

    /// <summary>Where it is a file, it can be checked to its end first.</summary>
    private static Stream OpenStandardInput()
    {
        var file = new FileStream(new SafeFileHandle(0, ownsHandle: false), FileAccess.Read, bufferSize: 0);
        if (file.CanSeek)
            return file;
        file.Dispose();
        return StandardStream.Input;
    }

    /// <summary>A bad line in a pipe ends the sending, but the receipts of all before it are still printed.</summary>
    private static async Task SubmitAsync(IEnumerable<Task<Receipt>> submissions, bool asJson, CancellationToken cancel)
    {
        var open = Channel.CreateBounded<Task<Receipt>>(Window);
        _ = Task.Run(() => SendAsync(submissions, open.Writer), cancel);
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

    private static async Task SendAsync(IEnumerable<Task<Receipt>> submissions, ChannelWriter<Task<Receipt>> open)
    {
        try
        {
            foreach (Task<Receipt> committing in submissions)
                await open.WriteAsync(committing);
            open.Complete();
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
