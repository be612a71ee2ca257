using System.Reflection;

namespace Angelfish.Node;

/// <summary>Which release this is, and the commit of the source that it was built from.</summary>
internal static class Build
{
    private static readonly string[] Parts =
        (typeof(Build).Assembly.GetCustomAttribute<AssemblyInformationalVersionAttribute>()?.InformationalVersion ?? "")
        .Split('+');

    public static string Version => Parts[0];

    public static string Revision => Parts.ElementAtOrDefault(1) ?? "unknown";
}
