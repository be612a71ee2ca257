namespace Angelfish.Chaos;

/// <summary>The network namespaces in which a run may change interfaces and the firewall.</summary>
internal static class Namespaces
{
    public static async Task RequireNewNetworkAsync()
    {
        // A namespace that was just made has no interface that is up.
        if ((await Child.RunAsync("ip", "-brief", "link")).Split('\n', StringSplitOptions.RemoveEmptyEntries)
            .Any(link => !link.Contains(" DOWN ")))
        {
            throw new BreachException("this needs a new network namespace; run it under 'unshare --net --map-root-user'");
        }
    }

    /// <summary>A process that does nothing but keep a new network namespace, and ends with us.</summary>
    public static async Task<Child> HoldNetworkAsync()
    {
        var holder = new Child("unshare", "--net", "cat");
        while (!holder.HasExited && NetworkOf($"{holder.Id}") == NetworkOf("self"))
            await Task.Delay(5);
        if (holder.HasExited)
            await holder.OutputAsync();
        return holder;
    }

    private static string? NetworkOf(string process) => new FileInfo($"/proc/{process}/ns/net").LinkTarget;
}
