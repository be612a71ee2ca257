using System.Runtime.InteropServices;
using System.Text.RegularExpressions;

namespace Angelfish.Tests;

/// <summary>The calls that match a pattern of "thread:call:path" fail with this error: the given one of them, or all.</summary>
internal sealed record Fault(string Pattern, int Error, int At = 0)
{
    public const int InputOutput = 5;
    public const int InvalidArgument = 22;
    public const int NoSpace = 28;
    public const int NoLocks = 37;

    public string Cause => Marshal.GetPInvokeErrorMessage(Error);

    /// <summary>
    /// EIO at each of the calls, and ENOSPC at each that takes room. Calls on files of one kind are counted together.
    /// </summary>
    /// <param name="most">How many to take of the calls that are alike.</param>
    public static List<Fault> AtEach(IEnumerable<DiskCall> calls, int most = int.MaxValue) =>
    [
        .. from alike in Alike(calls)
           from at in Enumerable.Range(1, Math.Min(most, alike.Count()))
           from error in alike.First().TakesRoom ? [InputOutput, NoSpace] : (int[])[InputOutput]
           select new Fault(alike.Key, error, at),
    ];

    /// <summary>
    /// Fewer, since a validator takes a tenth of a second to start: the two errors in turn at each call that takes room, and EIO
    /// at the last of the others that are alike. With EVERY_FAULT=1 in the environment, it is all of them.
    /// </summary>
    public static List<Fault> AtEachChange(IEnumerable<DiskCall> calls, int most = int.MaxValue) =>
        Environment.GetEnvironmentVariable("EVERY_FAULT") == "1" ? AtEach(calls, most) :
        [
            .. (from alike in Alike(calls)
                let count = Math.Min(most, alike.Count())
                from at in alike.First().TakesRoom ? Enumerable.Range(1, count) : [count]
                select (Pattern: alike.Key, alike.First().TakesRoom, At: at))
            .Select((each, turn) => new Fault(each.Pattern, each.TakesRoom && turn % 2 == 0 ? NoSpace : InputOutput, each.At)),
        ];

    private static IEnumerable<IGrouping<string, DiskCall>> Alike(IEnumerable<DiskCall> calls) =>
        from call in calls
        let name = Regex.Replace(Path.GetFileName(call.Path), @"^angelfish-test-.*|\d{10}", name => Wildcard(name.Value))
        group call by $"{call.Thread}:{call.Name}:*/{name}";

    private static string Wildcard(string name) => char.IsDigit(name[0]) ? "*" : "angelfish-test-??????";
}
