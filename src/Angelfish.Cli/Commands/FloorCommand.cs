namespace Angelfish.Cli;

internal static class FloorCommand
{
    public static Command Create()
    {
        (Flag<int> nodes, Flag<int> size, Option<bool> json) = (Flags.Nodes("4"), Flags.Size(), Flags.Json());
        Flag<string> directory = Flags.ScratchDirectory();
        var command = new Command(
            "floor", "Measure the least CPU time that a transaction can cost here. Example: angelfish floor --nodes 10")
        {
            nodes.Option, size.Option, directory.Option, json,
        };
        var settings = new SettingFlags(command, NodeSettings.Resources.Where(setting => setting.Key == "max_datagram_bytes"));
        command.SetAction(parsed =>
        {
            (int count, int bytes) = (nodes.In(parsed), size.In(parsed));
            var costs = UnitCosts.Measure(directory.In(parsed), settings.ApplyTo(new NodeSettings(), parsed).MaxDatagramBytes);
            if (parsed.GetValue(json))
            {
                Terminal.Json(writer =>
                {
                    writer.WriteRounded("floor_us_per_tx", costs.FloorMicroseconds(count, bytes));
                    costs.Write(writer);
                });
                return;
            }

            Terminal.Row("unit costs", costs.ToString());
            Terminal.Row(
                "floor", $"{costs.FloorMicroseconds(count, bytes):0.00} µs for {bytes} bytes through {count} validators");
        });
        return command;
    }
}
