using System.Runtime.CompilerServices;
using Angelfish.Chaos;

namespace Angelfish.Tests;

/// <summary>Runs programs with faulty-disk.c preloaded, and keeps one trace of what they all do to a directory.</summary>
internal sealed class FaultyDisk(string directory) : IDisposable
{
    private static readonly Lazy<Task<string>> Library = new(() => Compile());
    private readonly string _trace = Path.GetTempFileName();

    public List<DiskCall> Calls => [.. File.ReadLines(_trace).Select(DiskCall.Parse)];

    /// <summary>What goes before a command. The fault may be null.</summary>
    public async Task<string[]> Launcher(Fault fault)
    {
        Needs.Program("cc");
        string[] failing =
            fault is null ? [] : [$"FAULT_CALL={fault.Pattern}", $"FAULT_AT={fault.At}", $"FAULT_ERROR={fault.Error}"];
        return ["env", $"LD_PRELOAD={await Library.Value}", $"FAULT_DIRECTORY={directory}", $"FAULT_TRACE={_trace}", .. failing];
    }

    /// <summary>An exit that is no crash, with a message that names the file and the cause.</summary>
    public void AssertBlames(Fault fault, int code, string errors)
    {
        DiskCall call = Calls.Find(call => call.IsInjected);
        Assert.True(code == 1 && call is not null, $"exit code {code}: {errors}");
        string error = errors.Split('\n').First(line => line.StartsWith("error: ", StringComparison.Ordinal));
        Assert.True(
            error.Contains(Path.GetFileName(call.Path)) && error.Contains(fault.Cause), $"{call} is not what this says: {error}");
    }

    public void AssertAllIsStored()
    {
        List<string> unstored = PageCache.Unstored(Calls);
        Assert.True(unstored.Count == 0, $"a loss of power would take {string.Join(", ", unstored)}");
    }

    public void Dispose() => File.Delete(_trace);

    private static async Task<string> Compile([CallerFilePath] string here = "")
    {
        string library = Path.Combine(AppContext.BaseDirectory, "faulty-disk.so");
        await Child.RunAsync(
            "cc", "-std=gnu11", "-O2", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC", "-o", library,
            Path.Combine(Path.GetDirectoryName(here), "faulty-disk.c"));
        return library;
    }
}
