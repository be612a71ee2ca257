using System.Text;
using System.Text.Json;
using System.Text.Unicode;
using Angelfish.Crypto;

namespace Angelfish.Cli;

internal static class TailCommand
{
    private const int ShownBytes = 64;

    public static Command Create()
    {
        var from = new Flag<long>(
            "--from", "The first commit. Default: the oldest that is kept.", text => Values.Whole(text, 1, long.MaxValue / 2));
        var limit = new Flag<long>(
            "--limit", "Stop after this many commits, empty ones too.", text => Values.Whole(text, 0, long.MaxValue));
        var json = new Option<bool>("--json") { Description = "Print each commit whole, as one line of JSON." };
        var verify =
            new Option<bool>("--verify") { Description = "Print a commit only once a certified checkpoint vouches for it." };
        Flag<string> committeePath = Flags.Path("--committee", "The committee file for --verify. Default: that of --dir.");
        var command = new Command("tail", "Follow a node's commits. Example: angelfish tail --to 127.0.0.1:7001")
        {
            from.Option, limit.Option, verify, committeePath.Option, json,
        };
        var node = new NodeFlags(command, isHttp: false);
        command.SetAction(async (parsed, cancel) =>
        {
            CommitteeFile? committee = committeePath.IsIn(parsed) ? CommitteeFile.Read(committeePath.In(parsed))
                : parsed.GetValue(verify) ? CommitteeFile.Read(node.CommitteePath(parsed) ?? committeePath.In(parsed))
                : null;
            Digest chainId = committee?.Committee.ChainId ?? default;
            var options = new AngelfishClientOptions { ChainId = committee is null ? default : (byte[])[.. chainId] };
            await using AngelfishClient client = await node.ConnectAsync(parsed, options, cancel);
            using BufferedStream output = Terminal.OpenOutput();
            using CertifiedOutput? certified = committee is not null && parsed.GetValue(verify) ? new(committee, output) : null;
            try
            {
                await FollowAsync(
                    client.FollowAsync(from.IsIn(parsed) ? from.In(parsed) : 0, default, cancel),
                    limit.IsIn(parsed) ? limit.In(parsed) : long.MaxValue, parsed.GetValue(json), output, certified);
            }
            catch (OperationCanceledException)
            {
                // A signal is how following ends.
            }
        });
        return command;
    }

    private static async Task FollowAsync(
        IAsyncEnumerable<Commit> commits, long count, bool asJson, Stream output, CertifiedOutput? certified)
    {
        await using IAsyncEnumerator<Commit> next = commits.GetAsyncEnumerator();
        while ((count > 0 || certified is { IsHolding: true }) && await next.MoveNextAsync())
        {
            certified?.Begin(next.Current);
            if (count > 0)
                Print(next.Current, asJson, certified?.Held ?? output);
            certified?.End(next.Current, isShown: count > 0);
            count = Math.Max(0, count - 1);
            output.Flush();
        }
    }

    private static void Print(Commit commit, bool asJson, Stream output)
    {
        if (!asJson)
        {
            foreach ((int position, ReadOnlyMemory<byte> transaction) in commit.Transactions.Index())
            {
                output.Write(
                    Encoding.UTF8.GetBytes($"commit {commit.Index} position {position}: {Describe(transaction.Span)}\n"));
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

        ReadOnlySpan<byte> start = transaction[..Math.Min(transaction.Length, ShownBytes / 2)];
        return $"{transaction.Length} bytes, {Convert.ToHexStringLower(start)}{(start.Length < transaction.Length ? "..." : "")}";
    }
}
