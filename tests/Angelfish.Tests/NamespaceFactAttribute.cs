namespace Angelfish.Tests;

/// <summary>A test that needs a namespace of its own, in which the given command works.</summary>
[AttributeUsage(AttributeTargets.Method)]
public sealed class NamespaceFactAttribute : FactAttribute
{
    public NamespaceFactAttribute(string kind, params string[] command)
    {
        using var trial = new Cli("unshare", (IEnumerable<string>)[kind, "--map-root-user", .. command]);
        if (Task.Run(trial.Exit).Result.Code != 0)
            Skip = $"'unshare {kind} --map-root-user {string.Join(' ', command)}' fails here: {trial.Errors}";
    }
}
