using System.CommandLine.Invocation;
using System.Reflection;
using System.Runtime.Intrinsics.X86;

namespace Angelfish.Cli;

/// <summary>What <c>--version</c> prints: the version, the commit and the instruction set.</summary>
internal sealed class VersionAction : SynchronousCommandLineAction
{
    public static string Text
    {
        get
        {
            string? target = typeof(VersionAction).Assembly.GetCustomAttributes<AssemblyMetadataAttribute>()
                .FirstOrDefault(each => each.Key == "InstructionSet")?.Value;
            string vectors = Avx512F.IsSupported ? " (AVX-512)" : Avx2.IsSupported ? " (AVX2)" : "";
            return $"angelfish {Build.Version}, commit {Build.Revision}, " +
                $"instruction set {(target == "native" ? target + vectors : target)}";
        }
    }

    public static Command CreateCommand() =>
        new("version", "Show the version and the build. Example: angelfish version") { Action = new VersionAction() };

    public override int Invoke(ParseResult parseResult)
    {
        Console.WriteLine(Text);
        return 0;
    }
}
