using System.Diagnostics;

namespace Angelfish.Tests;

/// <summary>Waits for what must happen in the end. The limit only keeps a broken run from hanging.</summary>
internal static class Wait
{
    public static readonly TimeSpan Limit = TimeSpan.FromSeconds(90);

    public static Task Until(Func<bool> condition, Func<string> describe = null) =>
        Until(() => Task.FromResult(condition()), describe);

    public static async Task Until(Func<Task<bool>> condition, Func<string> describe = null)
    {
        for (var watch = Stopwatch.StartNew(); !await condition(); await Task.Delay(20))
        {
            if (watch.Elapsed > Limit)
                Assert.Fail($"gave up waiting. {describe?.Invoke()}");
        }
    }
}
