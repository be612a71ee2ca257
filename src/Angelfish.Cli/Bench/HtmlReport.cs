using System.Text;
using System.Xml.Linq;
using Angelfish.Simulation;

namespace Angelfish.Cli;

/// <summary>A benchmark's summary and plots as one page that needs no other file.</summary>
internal static class HtmlReport
{
    private const string Style =
        "body{font:15px/1.5 sans-serif;margin:2em auto;max-width:860px;padding:0 1em;color:#222}h1{font-size:1.3em}" +
        "th{text-align:left;font-weight:normal;color:#666;padding-right:2em}table{margin-bottom:1.5em}footer{color:#666}";

    public static void Write(BenchResult result, Stream output)
    {
        double slice = result.Load.Duration.TotalSeconds / result.Clients.Slices.Length;
        (double At, long Receipts, double Milliseconds)[] slices =
            [.. result.Clients.Slices.Select((each, index) => ((index + 0.5) * slice, each.Receipts, each.Milliseconds))];
        double[] percents = [.. Enumerable.Range(0, 20).Select(step => 5.0 * step), 98, 99, 99.9];
        XElement[] plots =
        [
            Chart("Throughput", "seconds", "receipts a second", slices.Select(each => (each.At, each.Receipts / slice))),
            Chart("Mean latency", "seconds", "ms",
                slices.Where(each => each.Receipts > 0).Select(each => (each.At, each.Milliseconds / each.Receipts))),
            Chart("Latency by percentile", "percentile", "ms",
                percents.Select(percent => (percent, result.Clients.Percentile(percent) ?? 0))),
        ];

        var page = new XElement(
            "html", new XAttribute("lang", "en"),
            new XElement(
                "head", new XElement("meta", new XAttribute("charset", "utf-8")), new XElement("title", "Angelfish benchmark"),
                new XElement("style", Style)),
            new XElement(
                "body", new XElement("h1", result.Title),
                new XElement(
                    "table",
                    result.Summary()
                        .Select(row => new XElement("tr", new XElement("th", row.Name), new XElement("td", row.Value)))),
                plots,
                new XElement("footer", $"{DateTime.UtcNow:u}")));
        output.Write(Encoding.UTF8.GetBytes($"<!DOCTYPE html>\n{page}\n"));
    }

    private static XElement Chart(string title, string across, string up, IEnumerable<(double, double)> points) =>
        Plot.Draw(title, [[new Panel("", across, up, false, [new Line("", [.. points])])]]);
}
