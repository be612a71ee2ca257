using System.Text;
using System.Text.Json;
using System.Text.Unicode;
using Angelfish.Client.Verification;
using Angelfish.Crypto;

namespace Angelfish.Cli;

internal static class TailCommand
{
    private const int ShownBytes = 64;

    public static Command Create()
    {
        var from = new Flag<long?>(
            "--from", "The first commit, or latest for the next that is made. Default: the oldest that is kept.", ReadFrom);
        var limit = new Flag<long>(
            "--limit", "Stop after this many commits, empty ones too.", text => Values.Whole(text, 0, long.MaxValue));
        var json = new Option<bool>("--json") { Description = "Print each commit whole, as one line of JSON." };
        var verify =
            new Option<bool>("--verify") { Description = "Print a commit only once a certified checkpoint vouches for it." };
        Flag<string> committeePath = Flags.Path("--committee", "The committee file for --verify. Default: that of --dir.");
        var once = new Option<bool>("--once") { Description = "Show each transaction of 'submit --once' exactly once." };
        var memory = new Flag<long>(
            "--max-commit-bytes", "Leave a node that sends a larger commit.", text => Values.LargeSize(text, 1 << 10, 1L << 40),
            "1GiB");
        var command = new Command("tail", "Follow a node's commits. Example: angelfish tail --to 127.0.0.1:7001")
        {
            from.Option, limit.Option, verify, committeePath.Option, once, memory.Option, json,
        };
        var node = new NodeFlags(command, isHttp: false);
        command.SetAction(async (parsed, cancel) =>
        {
            CommitteeFile? committee = committeePath.IsIn(parsed) ? CommitteeFile.Load(committeePath.In(parsed))
                : parsed.GetValue(verify) ? CommitteeFile.Load(node.CommitteePath(parsed) ?? committeePath.In(parsed))
                : null;
            Digest chainId = committee?.Committee.ChainId ?? default;
            NodeDialler dialler = node.DiallerIn(parsed);
            var options = new AngelfishClientOptions
            {
                ChainId = committee is null ? default : (byte[])[.. chainId],
                Verifier = committee is not null && parsed.GetValue(verify) ? new CommitteeVerifier(committee) : null,
                MaxCommitBytes = memory.In(parsed),
                Tls = dialler.Tls,
                Token = dialler.Token,
                Logger = node.In(parsed).Length > 1 ? new WarningNotes() : null,
            };
            (long? first, long count) = (from.IsIn(parsed) ? from.In(parsed) : 0, limit.IsIn(parsed) ? limit.In(parsed) : -1);
            await using AngelfishClient client = await AngelfishClient.ConnectAsync(node.NamesIn(parsed), options, cancel);
            try
            {
                long index = first ?? (await client.GetHeadAsync(cancel)).Commit + 1;
                IAsyncEnumerable<Commit> commits = parsed.GetValue(once)
                    ? client.FollowOnceAsync(index, default, cancel)
                    : client.FollowAsync(index, default, cancel);
                await FollowAsync(commits, count, parsed.GetValue(json));
            }
            catch (OperationCanceledException)
            {
                // A signal is how following ends.
            }
        });
        return command;
    }

    private static long? ReadFrom(string text)
    {
        try
        {
            bool isLatest = text.Trim().Equals("latest", StringComparison.OrdinalIgnoreCase);
            return isLatest ? null : Values.Whole(text, 1, long.MaxValue / 2);
        }
        catch (FormatException error)
        {
            throw new FormatException($"{error.Message}; or write latest", error);
        }
    }

    /// <param name="count">Negative for no limit.</param>
    private static async Task FollowAsync(IAsyncEnumerable<Commit> commits, long count, bool asJson)
    {
        using BufferedStream output = Terminal.OpenOutput();
        await using IAsyncEnumerator<Commit> next = commits.GetAsyncEnumerator();
        for (; count != 0 && await next.MoveNextAsync(); count--)
        {
            Print(next.Current, asJson, output);
            output.Flush();
        }
    }

    private static void Print(Commit commit, bool asJson, Stream output)
    {
        if (!asJson)
        {
            foreach ((int index, ReadOnlyMemory<byte> transaction) in commit.Transactions.Index())
            {
                output.Write(Encoding.UTF8.GetBytes(
                    $"commit {commit.Index} position {commit.PositionOf(index)}: {Describe(transaction.Span)}\n"));
            }

            return;
        }

        using var json = new Utf8JsonWriter(output);
        CommitJson.Begin(json, commit.Header);
        foreach (ReadOnlyMemory<byte> transaction in commit.Transactions)
            json.WriteBase64StringValue(transaction.Span);
        CommitJson.End(json);
        output.WriteByte((byte)'\n');
    }

    private static string Describe(ReadOnlySpan<byte> transaction)
    {
        if (transaction.Length <= ShownBytes && Utf8.IsValid(transaction) && Encoding.UTF8.GetString(transaction) is var text
            && !text.Any(char.IsControl))
        {
            return $"\"{text}\"";
        }

        if (OnceEnvelope.Is(transaction))
            return $"{transaction.Length} bytes in an envelope, which --once opens";
        ReadOnlySpan<byte> start = transaction[..Math.Min(transaction.Length, ShownBytes / 2)];
        return $"{transaction.Length} bytes, {Convert.ToHexStringLower(start)}{(start.Length < transaction.Length ? "..." : "")}";
    }
}
