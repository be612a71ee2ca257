using System.Xml.Linq;

namespace Angelfish.Simulation;

internal sealed record Line(string Name, (double X, double Y)[] Points);

internal sealed record Panel(string Title, string XLabel, string YLabel, bool IsLogarithmic, Line[] Lines);

/// <summary>Rows of line charts as one SVG. The panels of a row share their scales, which hold every point.</summary>
internal static class Plot
{
    private const int PanelWidth = 420;
    private const int PanelHeight = 270;
    private const int Width = 330;
    private const int Height = 190;

    private static readonly XNamespace Svg = "http://www.w3.org/2000/svg";

    /// <summary>The Okabe-Ito colours, which colour-blind readers can tell apart.</summary>
    private static readonly string[] Colours = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#000000"];

    private static readonly int[] Digits = [1, 2, 5];

    public static XElement Draw(string title, Panel[][] rows)
    {
        (int width, int height) =
            (Math.Max(PanelWidth * rows[0].Length, 12 + rows[0][0].Lines.Sum(LegendWidth)), 60 + (PanelHeight * rows.Length));
        XElement svg = Element("svg", ("width", width), ("height", height), ("font-family", "sans-serif"), ("font-size", 12));
        svg.Add(
            Element("rect", ("width", width), ("height", height), ("fill", "white")),
            Text(title, 12, 20, "start", ("font-size", 15)));
        int x = 12;
        foreach ((int index, Line line) in rows[0][0].Lines.Index().Where(each => each.Item.Name.Length > 0))
        {
            svg.Add(Dot(x + 4, 40, index), Text(line.Name, x + 13, 44, "start"));
            x += LegendWidth(line);
        }
        foreach ((int row, Panel[] panels) in rows.Index())
        {
            (double X, double Y)[] points =
                [.. panels.SelectMany(panel => panel.Lines).SelectMany(line => line.Points).DefaultIfEmpty()];
            (double least, double most) = (points.Min(point => point.Y), points.Max(point => point.Y));
            double[] xs = Ticks(points.Max(point => point.X));
            double[] ys = panels[0].IsLogarithmic ? LogarithmicTicks(least, most) : Ticks(most);
            foreach ((int column, Panel panel) in panels.Index())
                svg.Add(Draw(panel, xs, ys, $"translate({70 + (PanelWidth * column)} {85 + (PanelHeight * row)})"));
        }
        return svg;
    }

    private static XElement Draw(Panel panel, double[] xs, double[] ys, string transform)
    {
        double Across(double x) => Math.Round(Width * x / xs[^1], 1);
        double Scaled(double y) => panel.IsLogarithmic ? Math.Log(Math.Max(y, ys[0]) / ys[0]) : y;
        double Up(double y) => Math.Round(Height * (1 - (Scaled(y) / Scaled(ys[^1]))), 1);
        XElement group = Element("g", ("transform", transform));
        group.Add(
            Text(panel.Title, Width / 2, -10, "middle", ("font-weight", "bold")),
            Text(panel.XLabel, Width / 2, Height + 34, "middle"),
            Text(panel.YLabel + (panel.IsLogarithmic ? " (log)" : ""), -Height / 2, -50, "middle", ("transform", "rotate(-90)")),
            xs.Select(x => Text($"{x:#,0.##}", Across(x), Height + 16, "middle")),
            ys.Select(y => Text($"{y:#,0.##}", -6, Up(y) + 4, "end")),
            ys.Select(y => Element("path", ("d", $"M0 {Up(y)}H{Width}"), ("stroke", y == ys[0] ? "#555" : "#ddd"))));
        foreach ((int index, Line line) in panel.Lines.Index())
        {
            string points = string.Join(' ', line.Points.Select(point => $"{Across(point.X)},{Up(point.Y)}"));
            group.Add(
                Element(
                    "polyline", ("points", points), ("fill", "none"), ("stroke", Colours[index % Colours.Length]),
                    ("stroke-width", 1.5)),
                line.Points.Select(point => Dot(Across(point.X), Up(point.Y), index)));
        }
        return group;
    }

    private static int LegendWidth(Line line) => 35 + (7 * line.Name.Length);

    /// <summary>From zero to just past the value, in at most six round steps.</summary>
    private static double[] Ticks(double most)
    {
        most = Math.Max(most, 0.1);
        double unit = Math.Pow(10, Math.Floor(Math.Log10(most / 6)));
        double step = unit * (most <= 12 * unit ? 2 : most <= 30 * unit ? 5 : 10);
        return [.. Enumerable.Range(0, (int)Math.Ceiling(most / step) + 1).Select(index => index * step)];
    }

    /// <summary>One, two and five times each power of ten, from just below the least value to just past the most.</summary>
    private static double[] LogarithmicTicks(double least, double most)
    {
        double[] all = [.. Enumerable.Range(-1, 12).SelectMany(power => Digits.Select(digit => digit * Math.Pow(10, power)))];
        int first = Math.Max(0, Array.FindLastIndex(all, tick => tick <= least));
        return all[first..(Math.Max(first + 1, Array.FindIndex(all, tick => tick >= most)) + 1)];
    }

    /// <summary>Later series have smaller dots, so that one does not hide another that it coincides with.</summary>
    private static XElement Dot(double x, double y, int series) =>
        Element("circle", ("cx", x), ("cy", y), ("r", Math.Max(2, 5 - series)), ("fill", Colours[series % Colours.Length]));

    private static XElement Text(string text, double x, double y, string anchor, params (string, object)[] more)
    {
        XElement element = Element("text", [("x", x), ("y", y), ("text-anchor", anchor), .. more]);
        element.Value = text;
        return element;
    }

    private static XElement Element(string name, params (string Name, object Value)[] attributes) =>
        new(Svg + name, attributes.Select(attribute => new XAttribute(attribute.Name, attribute.Value)));
}
