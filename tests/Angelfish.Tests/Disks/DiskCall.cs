using System.Globalization;

namespace Angelfish.Tests;

/// <summary>One line of the trace that faulty-disk.c writes.</summary>
internal sealed record DiskCall(string Thread, string Name, string Path, long Offset, long Length, string Outcome)
{
    public bool IsDone => Outcome == "done";

    public bool IsInjected => Outcome == "injected";

    public bool TakesRoom =>
        Name is "create" or "write" or "write-direct" or "truncate" or "sync" or "mkdir" or "rename" or "delete";

    public static DiskCall Parse(string line)
    {
        string[] fields = line.Split(':');
        long Number(int field) => long.Parse(fields[field], CultureInfo.InvariantCulture);
        return new(fields[0], fields[1], System.IO.Path.GetFullPath(fields[2]), Number(3), Number(4), fields[5]);
    }
}
