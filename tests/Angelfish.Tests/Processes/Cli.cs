using System.Diagnostics;
using System.Runtime.InteropServices;
using System.Text;
using System.Text.Json;

namespace Angelfish.Tests;

/// <summary>Real processes load the machine, so their tests run one at a time, after the others.</summary>
[CollectionDefinition(nameof(RealProcesses), DisableParallelization = true)]
public class RealProcesses;

/// <summary>One process of the AOT binary. It runs from a directory that holds nothing else.</summary>
internal sealed class Cli : IDisposable
{
    private static readonly Lazy<string> Copy = new(CopyBinary);
    private readonly Process _process;
    private readonly StringBuilder _errors = new();
    private readonly Task<string> _output;

    public Cli(params string[] arguments)
        : this(Binary, arguments)
    {
    }

    /// <summary>Another program, which starts the binary in turn.</summary>
    public Cli(string program, IEnumerable<string> arguments)
    {
        _process = Process.Start(new ProcessStartInfo(program, arguments)
        {
            RedirectStandardInput = true,
            RedirectStandardOutput = true,
            RedirectStandardError = true,
        });
        _process.ErrorDataReceived += (_, line) =>
        {
            lock (_errors)
                _errors.AppendLine(line.Data);
        };
        _process.BeginErrorReadLine();
        _output = _process.StandardOutput.ReadToEndAsync();
    }

    public static string Binary => Copy.Value;

    /// <summary>The example, in its own directory. That has packages which the tests take from the framework.</summary>
    public static string KeyValueStore =>
        Path.Combine(AppContext.BaseDirectory.Replace("/Angelfish.Tests/", "/Angelfish.KeyValue/"), "Angelfish.KeyValue.dll");

    public int Id => _process.Id;

    public bool HasExited => _process.HasExited;

    public string Errors
    {
        get
        {
            lock (_errors)
                return _errors.ToString();
        }
    }

    /// <summary>A script for bash, in which "$@" is the binary with these arguments.</summary>
    public static Cli Shell(string script, params string[] arguments) =>
        new("bash", (IEnumerable<string>)["-c", script, "bash", Binary, .. arguments]);

    public static Task<string> Succeeds(params string[] arguments) => Succeeds(new Cli(arguments));

    public static async Task<string> Succeeds(Cli started)
    {
        using var cli = started;
        var (code, output) = await cli.Finish();
        Assert.True(code == 0, $"exit code {code}: {cli.Errors}");
        return output;
    }

    public static async Task<JsonElement> Json(params string[] arguments) =>
        JsonElement.Parse(await Succeeds([.. arguments, "--json"]));

    /// <summary>Asserts a failure with a message for people, and no crash.</summary>
    public static Task Fails(string cause, params string[] arguments) => Fails(cause, new Cli(arguments));

    public static async Task Fails(string cause, Cli started)
    {
        using var cli = started;
        var (code, output) = await cli.Finish();
        Assert.Matches($"(?m)^error: .*{System.Text.RegularExpressions.Regex.Escape(cause)}", cli.Errors);
        Assert.InRange(code, 1, 2);
        Assert.Empty(output);
    }

    public static void Signal(int process, int signal) => Assert.Equal(0, Kill(process, signal));

    public async Task Write(byte[] input) => await _process.StandardInput.BaseStream.WriteAsync(input);

    public async Task<(int Code, string Output)> Finish(byte[] input = null)
    {
        await Write(input ?? []);
        _process.StandardInput.Close();
        return await Exit();
    }

    public async Task<(int Code, string Output)> Exit()
    {
        await _process.WaitForExitAsync().WaitAsync(2 * Wait.Limit);
        return (_process.ExitCode, await _output);
    }

    public void Signal(int signal) => Signal(_process.Id, signal);

    public void Dispose()
    {
        _process.Kill();
        _process.WaitForExit();
        _process.Dispose();
    }

    [DllImport("libc", EntryPoint = "kill")]
    private static extern int Kill(int process, int signal);

    private static string CopyBinary()
    {
        var directory = new DirectoryInfo(AppContext.BaseDirectory);
        while (directory.Name != "artifacts")
            directory = directory.Parent;
        string built = Path.Combine(directory.FullName, "angelfish");
        Assert.True(File.Exists(built), $"{built} is missing; run ./build.sh");
        string alone = Path.Combine(directory.CreateSubdirectory("test-binary").FullName, "angelfish");
        File.Delete(alone);
        File.Copy(built, alone);
        return alone;
    }
}
