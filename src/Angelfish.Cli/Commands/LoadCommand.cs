namespace Angelfish.Cli;

internal static class LoadCommand
{
    public static Command Create()
    {
        Flag<HostAndPort[]> to = Flags.Addresses("HOST:PORT of each node's client port, with commas.");
        Option<bool> json = Flags.Json();
        var command = new Command(
            "load", "Send random transactions and time their receipts. Example: angelfish load --to 127.0.0.1:7001 --rate 1000")
        {
            to.Option, json,
        };
        var load = new LoadFlags(command, warmUp: "0");
        var tls = new TlsFlags(command);
        command.SetAction(async (parsed, cancel) =>
        {
            LoadPlan plan = load.In(parsed);
            Report(plan, await LoadGenerator.RunAsync(to.In(parsed), tls.In(parsed), plan, cancel), parsed.GetValue(json));
        });
        return command;
    }

    private static void Report(LoadPlan plan, LoadResult result, bool asJson)
    {
        double perSecond = result.ReceiptsInWindow / plan.Duration.TotalSeconds;
        if (asJson)
        {
            Terminal.Json(json =>
            {
                json.WriteNumber("sent_tx", result.Sent);
                json.WriteNumber("unsent_tx", result.Unsent);
                json.WriteNumber("committed_tx", result.Receipts);
                json.WriteNumber("tx_per_second", Math.Round(perSecond, 1));
                result.WriteLatency(json);
            });
            return;
        }
        Terminal.Row("committed", $"{result.Receipts:N0} of {result.Sent:N0} sent");
        if (result.Unsent > 0)
            Terminal.Row("not sent", $"{result.Unsent:N0}, because the nodes took less than the rate");
        Terminal.Row("throughput", $"{perSecond:N0} tx/s");
        Terminal.Row("latency", result.Latency);
    }
}
