using System.Text;
using System.Text.Json;

namespace Angelfish.Cli;

internal static class StatusCommand
{
    private static readonly TimeSpan Interval = TimeSpan.FromSeconds(1);

    public static Command Create()
    {
        Option<bool> json = Flags.Json();
        var watch = new Option<bool>("--watch") { Description = "Show the node and its committee live, until Ctrl-C." };
        var command =
            new Command("status", "Show a node's state. Example: angelfish status --to 127.0.0.1:7002 --watch") { watch, json };
        var node = new NodeFlags(command, isHttp: true);
        command.SetAction(async (parsed, cancel) =>
        {
            (HostAndPort[] addresses, NodeDialler dialler) = (node.In(parsed), node.DiallerIn(parsed));
            NodeHttp[] nodes = [.. addresses.Select(address => new NodeHttp(address, dialler, TimeSpan.FromSeconds(3)))];
            try
            {
                JsonElement status = await FirstAnswerAsync(nodes, cancel);
                if (parsed.GetValue(watch))
                    await WatchAsync(nodes, status, parsed.GetValue(json), cancel);
                else if (parsed.GetValue(json))
                    PrintJson(status);
                else
                    Print(status);
            }
            catch (Exception error) when (error is KeyNotFoundException or InvalidOperationException)
            {
                throw new IOException("the answer is not the status of a validator of this release; check the port", error);
            }
            finally
            {
                Array.ForEach(nodes, each => each.Dispose());
            }
        });
        return command;
    }

    private static async Task<JsonElement> FirstAnswerAsync(NodeHttp[] nodes, CancellationToken cancel)
    {
        try
        {
            return await nodes[0].StatusAsync(cancel);
        }
        catch (IOException) when (nodes.Length > 1)
        {
            return await FirstAnswerAsync(nodes[1..], cancel);
        }
    }

    private static void PrintJson(JsonElement status) =>
        Terminal.Json(writer => status.EnumerateObject().ToList().ForEach(property => property.WriteTo(writer)));

    private static void Print(JsonElement status)
    {
        foreach (JsonProperty property in status.EnumerateObject().Where(property => property.Name != "peers"))
            Terminal.Row(Terminal.Printable(property.Name), Terminal.Printable(property.Value.GetRawText().Trim('"')));
        Console.WriteLine($"\n{new StatusView().Committee(status)}");
    }

    private static async Task WatchAsync(NodeHttp[] nodes, JsonElement status, bool asJson, CancellationToken cancel)
    {
        var view = new StatusView();
        bool isLive = !Console.IsOutputRedirected && !asJson;
        using BufferedStream output = Terminal.OpenOutput();
        for (string? failure = null; !cancel.IsCancellationRequested;)
        {
            if (!asJson)
                output.Write(Encoding.UTF8.GetBytes($"{(isLive ? "\e[H\e[J" : "")}{view.Frame(status, failure)}\n"));
            else if (failure is null)
                output.Write(Encoding.UTF8.GetBytes(status.GetRawText().ReplaceLineEndings("") + "\n"));
            output.Flush();
            try
            {
                await Task.Delay(Interval, cancel);
                (status, failure) = (await FirstAnswerAsync(nodes, cancel), null);
            }
            catch (Exception error) when (error is IOException or OperationCanceledException)
            {
                failure = error.Message;
            }
        }
    }
}
