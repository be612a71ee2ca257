namespace Angelfish.Tests;

/// <summary>
/// Works out from a trace what a loss of power would take. As on Linux, a failed flush drops what waited for it: later flushes
/// succeed without it, until it is written again.
/// </summary>
internal static class PageCache
{
    private const int PageBytes = 4096;
    private const long NameOfFile = -1;

    /// <summary>The pages and names that are not on the disk. The lock's name and the index's are made again if lost.</summary>
    public static List<string> Unstored(IEnumerable<DiskCall> calls)
    {
        HashSet<(string Path, long Page)> waiting = [], dropped = [];
        void Forget(Predicate<(string Path, long Page)> isGone) => _ = waiting.RemoveWhere(isGone) + dropped.RemoveWhere(isGone);
        void Write(string path, long page) => _ = waiting.Add((path, page)) | dropped.Remove((path, page));
        foreach (DiskCall call in calls.Where(call => call.IsDone || call.Name == "sync"))
        {
            switch (call.Name)
            {
                case "write" or "write-direct":
                    for (long page = call.Offset / PageBytes; page * PageBytes < call.Offset + call.Length; page++)
                        Write(call.Path, page);
                    break;
                case "create" or "mkdir" when !call.Path.EndsWith("/lock", StringComparison.Ordinal)
                    && Path.GetExtension(call.Path) != ".index":
                    Write(call.Path, NameOfFile);
                    break;
                case "truncate":
                    Forget(each => each.Path == call.Path && each.Page * PageBytes >= call.Offset);
                    break;
                case "delete":
                    Forget(each => each.Path == call.Path);
                    break;
                case "rename":
                    // The log renames only NAME.new to NAME. Pages that it lacks by then stay in the lists.
                    string name = Path.ChangeExtension(call.Path, null);
                    Forget(each => each.Path == name || each == (call.Path, NameOfFile));
                    Write(name, NameOfFile);
                    break;
                case "sync":
                    var flushed = waiting.Where(
                        each => call.Path == (each.Page == NameOfFile ? Path.GetDirectoryName(each.Path) : each.Path)).ToList();
                    waiting.ExceptWith(flushed);
                    dropped.UnionWith(call.IsDone ? [] : flushed);
                    break;
            }
        }

        return [.. waiting.Concat(dropped).Select(each => each.Page < 0 ? $"the name {each.Path}" : $"page {each}")];
    }
}
