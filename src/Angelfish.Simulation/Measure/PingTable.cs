using System.Globalization;

namespace Angelfish.Simulation;

/// <summary>
/// Round-trip times in milliseconds, from the region of each row to that of each column. Validators are dealt to the
/// regions in turn.
/// </summary>
internal sealed class PingTable(double[][] pings)
{
    /// <summary>
    /// The Angelfish paper's measurements between us-east1, us-west1, europe-west1, europe-north1 and asia-northeast1.
    /// </summary>
    public static PingTable Gcp5 { get; } = new(
    [
        [0.70, 63.95, 93.05, 115.44, 157.61],
        [65.03, 0.69, 135.15, 157.31, 89.59],
        [93.06, 135.18, 0.55, 31.25, 223.37],
        [115.21, 156.29, 31.22, 0.77, 248.25],
        [167.57, 89.60, 228.51, 249.32, 0.67],
    ]);

    public TimeSpan Ping(ValidatorId from, ValidatorId to) =>
        TimeSpan.FromMilliseconds(pings[from.Value % pings.Length][to.Value % pings.Length]);

    /// <summary>
    /// Reads a square table whose cells are parted by commas, semicolons, tabs or spaces. Regions may be named in a first
    /// row and a first column. The ping within a region may be 0 or a dash. Empty lines, and comments that start with # or //,
    /// are passed over.
    /// </summary>
    /// <exception cref="FormatException">It is no such table. The message names the line.</exception>
    public static PingTable Parse(string text)
    {
        List<(int Line, string[] Cells)> rows = [.. Rows(text)];
        string[] columns = rows.Count > 0 && rows[0].Cells.Length > 1 && !rows[0].Cells.Any(IsFigure) ? rows[0].Cells : [];
        if (columns.Length > 0)
            rows.RemoveAt(0);
        if (rows.Count == 0)
            throw new FormatException("there are no pings in it");
        if (rows.Find(row => !row.Cells.Any(IsFigure)) is (int wordy, not null))
            throw new FormatException($"line {wordy} has no pings; one line may name the regions, and a title needs a # first");
        int skipped = rows.TrueForAll(row => !IsFigure(row.Cells[0])) ? 1 : 0;
        StringComparer anyCase = StringComparer.OrdinalIgnoreCase;
        string[] names = [.. rows.Select(row => row.Cells[0])];
        if (names.All(name => columns.Contains(name, anyCase)) && !columns.TakeLast(names.Length).SequenceEqual(names, anyCase))
            throw new FormatException("the columns must name the regions in the same order as the rows, and nothing after them");
        return new PingTable([.. rows.Select((row, region) => ReadRow(row.Line, row.Cells[skipped..], region, rows.Count))]);
    }

    private static IEnumerable<(int, string[])> Rows(string text) => text.ReplaceLineEndings("\n").Split('\n')
        .Select(
            (line, index) =>
                (Line: index + 1, Text: line.Split(["#", "//"], StringSplitOptions.None)[0].Trim().TrimEnd(',', ';')))
        .Where(line => line.Text.Length > 0 && line.Text != "sep=")
        .Select(line => (line.Line, Split(line.Text).Select(cell => cell.Trim().Trim('"').Trim()).ToArray()));

    private static string[] Split(string line) => ";\t,".FirstOrDefault(line.Contains) is not '\0' and char separator
        ? line.Split(separator)
        : line.Split(' ', StringSplitOptions.RemoveEmptyEntries);

    /// <summary>A number with a decimal comma is refused as a ping, and not taken for a name.</summary>
    private static bool IsFigure(string cell) => IsNumber(cell.Replace(',', '.'));

    private static bool IsNumber(string cell) => double.TryParse(cell, NumberStyles.Float, CultureInfo.InvariantCulture, out _);

    private static double[] ReadRow(int line, string[] cells, int region, int regions)
    {
        if (cells.Length != regions)
        {
            throw new FormatException(
                $"line {line} has {cells.Length} pings, but there are {regions} rows; the table must be square");
        }

        // With one region, a ping of zero would let rounds pass while time stands still.
        return [.. cells.Select((cell, column) => ReadPing(line, cell, mayBeZero: column == region && regions > 1))];
    }

    private static double ReadPing(int line, string cell, bool mayBeZero) => mayBeZero && cell is "-" or "–" or "—" ? 0
        : IsNumber(cell) && double.Parse(cell, CultureInfo.InvariantCulture) is >= 0 and <= 60_000 and double ping
            && (ping > 0 || mayBeZero)
            ? ping
            : throw new FormatException(
                $"line {line}: '{cell}' is not a ping; write milliseconds {(mayBeZero ? "from" : "above")} 0, with a decimal " +
                "point");
}
