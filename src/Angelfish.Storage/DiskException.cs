namespace Angelfish.Storage;

/// <summary>A system call on a file has failed. The message names the file, the cause and what cures it.</summary>
internal sealed class DiskException(string action, string path, int result)
    : IOException($"cannot {action} {path}: {Os.Describe(result)}{CureFor(Path.GetFullPath(path), result)}")
{
    private const int NotPermitted = -1;
    private const int InputOutput = -5;
    private const int Denied = -13;
    private const int Exists = -17;
    private const int TooManyFilesInSystem = -23;
    private const int TooManyFiles = -24;
    private const int TooLarge = -27;
    private const int NoSpace = -28;
    private const int ReadOnly = -30;
    private const int OverQuota = -122;

    /// <summary>Minus the error number.</summary>
    public int Result => result;

    public bool IsForWantOfRoom => result is NoSpace or OverQuota;

    public static long Check(long result, string action, string path) =>
        result >= 0 ? result : throw new DiskException(action, path, (int)result);

    /// <summary>The same for what .NET has thrown, or null if that does not tell the error number.</summary>
    public static DiskException? From(Exception error, string action, string path) => error switch
    {
        UnauthorizedAccessException => new(action, path, Denied),
        IOException { HResult: > 0 and < 4096 } => new(action, path, -error.HResult),
        _ => null,
    };

    private static string CureFor(string path, int result) => result switch
    {
        NoSpace when Os.IsOutOfInodes(ItOrNearestAbove(path)) => "; that disk is out of inodes, so delete files on it",
        NoSpace => "; make room on that disk",
        OverQuota => "; raise this user's quota",
        TooLarge => "; raise the limit on the size of files (ulimit -f)",
        TooManyFiles => "; raise the limit on open files (ulimit -n, or LimitNOFILE in a unit)",
        TooManyFilesInSystem => "; raise the machine's limit on open files (fs.file-max)",
        ReadOnly => "; mount it for writing, and see in the kernel's log whether a disk error made it read-only",
        InputOutput => "; see the kernel's log, and mend or replace the disk",
        Denied or NotPermitted => CureForDenial(path),
        Exists when new FileInfo(path).LinkTarget is string target => $"; it is a link to {target}, so see that this is there",
        _ => "",
    };

    private static string CureForDenial(string path)
    {
        foreach (string each in (string[])[path, ItOrNearestAbove(Path.GetDirectoryName(path) ?? path)])
        {
            if (Os.Owner(each) is >= 0 and long owner && owner != Os.User())
                return $"; {each} belongs to user {owner} and this is user {Os.User()}, so run as its owner, or use chown -R";
        }

        return "; give this user the right to it and to its directory";
    }

    private static string ItOrNearestAbove(string path) =>
        Os.Owner(path) < 0 && Path.GetDirectoryName(path) is string parent ? ItOrNearestAbove(parent) : path;
}
