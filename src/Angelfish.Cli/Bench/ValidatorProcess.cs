using System.Collections.Concurrent;
using System.ComponentModel;
using System.Diagnostics;
using Angelfish.Runtime;

namespace Angelfish.Cli;

/// <summary>A validator as a child process.</summary>
internal sealed class ValidatorProcess : IDisposable
{
    private const int LinesKept = 8;

    private readonly Process _process;
    private readonly ConcurrentQueue<string> _lastLines = new();

    public ValidatorProcess(int id, string directory, NodeHttp http, string[] command, string[] flags)
    {
        (Id, Http) = (id, http);
        string[] arguments = [.. command[1..], "run", "--dir", directory, RunCommand.StopWithInputFlag, .. flags];
        _process = new Process
        {
            StartInfo = new ProcessStartInfo(command[0], arguments)
            {
                RedirectStandardInput = true,
                RedirectStandardError = true,
            },
        };

        // What is set for a real validator must not move these onto its ports, or change a measurement unseen.
        foreach (string variable in NodeSettings.All.Select(SettingVariables.NameOf).Append("NOTIFY_SOCKET"))
            _process.StartInfo.Environment.Remove(variable);
        _process.ErrorDataReceived += (_, line) => Keep(line.Data);
        try
        {
            _process.Start();
        }
        catch (Win32Exception error)
        {
            throw new IOException($"cannot start {command[0]}: {Os.Describe(-error.NativeErrorCode)}", error);
        }

        _process.BeginErrorReadLine();
    }

    public int Id { get; }

    public NodeHttp Http { get; }

    /// <summary>The warnings among its last lines.</summary>
    public IEnumerable<string> Warnings => _lastLines.Where(line => line.Contains(" warn ", StringComparison.Ordinal));

    /// <summary>Throws its own last words if it has stopped.</summary>
    public void ThrowIfExited()
    {
        if (!_process.HasExited)
            return;
        _process.WaitForExit();
        string words = _lastLines.LastOrDefault(line => line.StartsWith("error: ", StringComparison.Ordinal))?["error: ".Length..]
            ?? string.Join(" | ", _lastLines);
        throw new IOException($"validator {Id} stopped with exit code {_process.ExitCode}: {words}");
    }

    public void BeginStop() => _process.StandardInput.Close();

    public void WaitForStop()
    {
        if (!_process.WaitForExit(TimeSpan.FromSeconds(10)))
            _process.Kill();
        _process.WaitForExit();
    }

    public void Dispose()
    {
        _process.Dispose();
        Http.Dispose();
    }

    private void Keep(string? line)
    {
        if (line is null || line.Contains(" info ", StringComparison.Ordinal))
            return;
        _lastLines.Enqueue(line);
        if (_lastLines.Count > LinesKept)
            _lastLines.TryDequeue(out _);
    }
}
