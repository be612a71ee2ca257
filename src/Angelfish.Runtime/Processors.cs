using System.Globalization;

namespace Angelfish.Runtime;

/// <summary>The processors that this process may use, as Linux describes them under /proc and /sys.</summary>
internal sealed class Processors(string root = "/")
{
    public const int HighestNumber = 1023;

    /// <summary>With more cores than this, one is left to the log's thread and the kernel.</summary>
    private const int CoresWithoutSpare = 4;

    /// <summary>As the kernel writes it, such as 0-3,8. Null where it does not say.</summary>
    public string? AllowedList => Field("proc/self/status", "Cpus_allowed_list");

    public string Model => Field("proc/cpuinfo", "model name") ?? "unknown";

    /// <summary>Reads numbers and ranges with commas, in their order and with any repeats.</summary>
    /// <exception cref="FormatException">It is no such list.</exception>
    public static int[] ParseList(string text) => text.Trim().Length == 0
        ? []
        : [.. text.Trim().TrimEnd(',').Split(',').SelectMany(each => ParseRange(each, HighestNumber))];

    /// <summary>
    /// One hardware thread of each core, on the memory node where we may use the most, since loops hand each other every byte.
    /// </summary>
    /// <param name="most">How many processors' worth of time the process may take.</param>
    public int[] OnePerCore(int most)
    {
        IEnumerable<int> allowed = (AllowedList ?? "").Split(',', StringSplitOptions.RemoveEmptyEntries)
            .SelectMany(range => ParseRange(range, int.MaxValue)).Where(processor => processor <= HighestNumber);
        int[] cores = [.. allowed.DistinctBy(CoreOf).GroupBy(NodeOf).MaxBy(node => node.Count())?.Take(most) ?? []];
        return cores.Length > CoresWithoutSpare ? cores[1..] : cores;
    }

    private static IEnumerable<int> ParseRange(string text, int highest)
    {
        static int? Number(string digits) =>
            int.TryParse(digits, NumberStyles.Integer, CultureInfo.InvariantCulture, out int number) ? number : null;
        string[] ends = text.Split('-', 2);
        return (Number(ends[0]), Number(ends[^1])) is (int first, int last) && first <= last && last <= highest
            ? Enumerable.Range(first, last - first + 1)
            : throw new FormatException(
                $"expected auto, or cores from 0 to {HighestNumber} as in 0,1 or 2-9, not '{text.Trim()}'");
    }

    private string DirectoryOf(int processor) => Path.Combine(root, $"sys/devices/system/cpu/cpu{processor}");

    private string CoreOf(int processor) =>
        Path.Combine(DirectoryOf(processor), "topology/thread_siblings_list") is var siblings && File.Exists(siblings)
            ? File.ReadAllText(siblings)
            : $"{processor}";

    private string? NodeOf(int processor) => Directory.Exists(DirectoryOf(processor))
        ? Path.GetFileName(Directory.EnumerateFileSystemEntries(DirectoryOf(processor), "node*").FirstOrDefault())
        : null;

    private string? Field(string file, string name) => !File.Exists(Path.Combine(root, file)) ? null
        : File.ReadLines(Path.Combine(root, file)).Select(line => line.Split(':', 2, StringSplitOptions.TrimEntries))
            .FirstOrDefault(pair => pair is [string key, _] && key == name)?[1];
}
