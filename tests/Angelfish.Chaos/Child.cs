using System.Diagnostics;
using System.Runtime.InteropServices;

namespace Angelfish.Chaos;

/// <summary>A process that we started, and what it has written.</summary>
internal sealed class Child : IDisposable
{
    private readonly Process _process;
    private readonly Task<string> _output;
    private readonly Task<string> _errors;

    public Child(string program, params string[] arguments)
    {
        var start = new ProcessStartInfo(program, arguments)
        {
            RedirectStandardInput = true,
            RedirectStandardOutput = true,
            RedirectStandardError = true,
        };
        _process = Process.Start(start) ?? throw new IOException($"cannot start {program}");
        (_output, _errors) = (_process.StandardOutput.ReadToEndAsync(), _process.StandardError.ReadToEndAsync());
    }

    public int Id => _process.Id;

    public bool HasExited => _process.HasExited;

    /// <summary>Complete once it has exited.</summary>
    public Task<string> Errors => _errors;

    public static async Task<string> RunAsync(string program, params string[] arguments)
    {
        using var child = new Child(program, arguments);
        return await child.OutputAsync();
    }

    public async Task<string> OutputAsync()
    {
        await _process.WaitForExitAsync();
        return _process.ExitCode == 0
            ? await _output
            : throw new BreachException($"{_process.StartInfo.FileName} failed with {_process.ExitCode}: {await _errors}");
    }

    public (long ResidentBytes, int Files) Usage()
    {
        _process.Refresh();
        return (_process.WorkingSet64, _process.HandleCount);
    }

    public void Signal(int signal)
    {
        if (!HasExited && Kill(Id, signal) != 0 && !HasExited)
            throw new IOException($"cannot signal process {Id}");
    }

    public void Dispose()
    {
        _process.Kill();
        _process.WaitForExit();
        Task.WaitAll(_output, _errors);
        _process.Dispose();
    }

    [DllImport("libc", EntryPoint = "kill")]
    private static extern int Kill(int process, int signal);
}

/// <summary>A run has shown what must not happen.</summary>
internal sealed class BreachException(string message) : Exception(message);
