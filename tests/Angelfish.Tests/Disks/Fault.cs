using System.Runtime.InteropServices;
using System.Text.RegularExpressions;

namespace Angelfish.Tests;

/// <summary>The calls that match a pattern of "thread:call:path" fail with this error: the given one of them, or all.</summary>
internal sealed record Fault(string Pattern, int Error, int At = 0)
{
    public const int InputOutput = 5;
    public const int InvalidArgument = 22;
    public const int NoSpace = 28;

    public string Cause => Marshal.GetPInvokeErrorMessage(Error);

    /// <summary>Two faults for each of the calls, or one if it takes no room. Files of one kind are counted together.</summary>
    /// <param name="most">How many to take of the calls that are alike.</param>
    public static List<Fault> AtEach(IEnumerable<DiskCall> calls, int most = int.MaxValue) =>
    [
        .. from call in calls
           let name = Regex.Replace(Path.GetFileName(call.Path), @"^angelfish-test-.*|\d{10}", name => Wildcard(name.Value))
           group call by (Pattern: $"{call.Thread}:{call.Name}:*/{name}", call.TakesRoom) into alike
           from at in Enumerable.Range(1, Math.Min(most, alike.Count()))
           from error in alike.Key.TakesRoom ? [InputOutput, NoSpace] : (int[])[InputOutput]
           select new Fault(alike.Key.Pattern, error, at),
    ];

    private static string Wildcard(string name) => char.IsDigit(name[0]) ? "*" : "angelfish-test-??????";
}
