namespace Angelfish.Chaos;

/// <summary>Delays the flushes of one process, by a library that is preloaded into it.</summary>
internal sealed class SlowDisk(string directory)
{
    private readonly string _library = Path.Combine(directory, "slow-disk.so");
    private readonly string _delayFile = Path.Combine(directory, "slow-disk.delay");

    /// <summary>Compiles the library, and gives the command that runs the binary with it.</summary>
    public async Task<string[]> LauncherAsync(string binary)
    {
        await Child.RunAsync(
            "cc", "-std=gnu11", "-O2", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC", "-o", _library,
            Path.Combine(AppContext.BaseDirectory, "slow-disk.c"));
        return ["env", $"LD_PRELOAD={_library}", $"SLOW_DISK_FILE={_delayFile}", binary];
    }

    public void SetDelay(TimeSpan delay)
    {
        using FileStream file = File.OpenWrite(_delayFile);
        file.SetLength((long)delay.TotalMilliseconds);
    }
}
