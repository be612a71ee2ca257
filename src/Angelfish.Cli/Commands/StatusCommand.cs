using System.Text.Json;

namespace Angelfish.Cli;

internal static class StatusCommand
{
    public static Command Create()
    {
        Option<bool> json = Flags.Json();
        var command = new Command("status", "Show a node's state. Example: angelfish status --to 127.0.0.1:7002") { json };
        var node = new NodeFlags(command, isHttp: true);
        command.SetAction(async (parsed, cancel) =>
        {
            using var http = new NodeHttp(node.In(parsed));
            JsonProperty[] status = [.. (await http.StatusAsync(cancel)).EnumerateObject()];
            if (parsed.GetValue(json))
                Terminal.Json(writer => Array.ForEach(status, property => property.WriteTo(writer)));
            else
                Array.ForEach(status, PrintRow);
        });
        return command;
    }

    private static void PrintRow(JsonProperty property) =>
        Terminal.Row(Terminal.Printable(property.Name), Terminal.Printable(property.Value.GetRawText().Trim('"')));
}
