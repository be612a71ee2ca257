using Angelfish.Runtime;

namespace Angelfish.Tests;

internal static class AllowedCores
{
    /// <summary>A value for <c>--cores</c>, which names a core again if this process has too few.</summary>
    public static string For(int loops)
    {
        int[] allowed = Processors.ParseList(new Processors().AllowedList);
        return string.Join(',', Enumerable.Range(0, loops).Select(loop => allowed[loop % allowed.Length]));
    }
}
