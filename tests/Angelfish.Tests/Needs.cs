using Angelfish.Transport;

namespace Angelfish.Tests;

/// <summary>What some tests need of the machine. Without it they are skipped, and say why.</summary>
internal static class Needs
{
    public static bool HasMsQuic => OperatingSystem.IsLinux() && System.Net.Quic.QuicListener.IsSupported;

    public static void MsQuic() => Skip.IfNot(HasMsQuic, "libmsquic is not installed, nor in LD_LIBRARY_PATH");

    public static bool HasOldNgtcp2 =>
        Transports.NameOf(TransportKind.Ngtcp2).StartsWith("ngtcp2 0.", StringComparison.Ordinal);

    public static void Steering() => Skip.IfNot(
        Transports.CanSpread(TransportKind.Ngtcp2, 10), "the kernel refuses to steer datagrams between sockets");

    public static void Program(string name) => Skip.IfNot(
        Environment.GetEnvironmentVariable("PATH").Split(':').Any(directory => File.Exists(Path.Combine(directory, name))),
        $"{name} is not installed");

    /// <summary>A namespace of its own, in which the command works.</summary>
    public static async Task Namespace(string kind, params string[] command)
    {
        using var trial = new Cli("unshare", (IEnumerable<string>)[kind, "--map-root-user", .. command]);
        Skip.If(
            (await trial.Exit()).Code != 0,
            $"'unshare {kind} --map-root-user {string.Join(' ', command)}' fails: {trial.Errors}");
    }
}
