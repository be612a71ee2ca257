using System.Text;
using System.Text.Json;
using System.Text.Unicode;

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
        var command = new Command(
            "tail", "Follow a node's commits. Example: angelfish tail --to 127.0.0.1:7001") { from.Option, limit.Option, json };
        var node = new NodeFlags(command, isHttp: false);
        command.SetAction(async (parsed, cancel) =>
        {
            long count = limit.IsIn(parsed) ? limit.In(parsed) : long.MaxValue;
            using NodeConnection connection =
                await NodeConnection.OpenAsync(
                    node.In(parsed), ClientMode.Follow, from.IsIn(parsed) ? from.In(parsed) : 0, cancel);
            try
            {
                await FollowAsync(connection, count, parsed.GetValue(json), cancel);
            }
            catch (OperationCanceledException)
            {
                // A signal is how following ends.
            }
        });
        return command;
    }

    private static async Task FollowAsync(NodeConnection connection, long count, bool asJson, CancellationToken cancel)
    {
        BufferedStream output = Terminal.OpenOutput();
        using var json = new Utf8JsonWriter(output);
        for (; count > 0; count--)
        {
            CommitHeader commit = await connection.ReadCommitAsync(cancel);
            if (asJson)
                CommitJson.Begin(json, commit);
            for (long position = 0; position < commit.TransactionCount; position++)
            {
                byte[] transaction = await connection.ReadTransactionAsync(cancel);
                if (asJson)
                    json.WriteBase64StringValue(transaction);
                else
                    output.Write(Encoding.UTF8.GetBytes($"commit {commit.Index} position {position}: {Describe(transaction)}\n"));
            }
            if (asJson)
            {
                CommitJson.End(json);
                output.WriteByte((byte)'\n');
            }
            output.Flush();
        }
    }

    private static string Describe(byte[] transaction)
    {
        if (transaction.Length <= ShownBytes && Utf8.IsValid(transaction) && Encoding.UTF8.GetString(transaction) is var text
            && !text.Any(char.IsControl))
        {
            return $"\"{text}\"";
        }

        ReadOnlySpan<byte> start = transaction.AsSpan(0, Math.Min(transaction.Length, ShownBytes / 2));
        return $"{transaction.Length} bytes, {Convert.ToHexStringLower(start)}{(start.Length < transaction.Length ? "..." : "")}";
    }
}
