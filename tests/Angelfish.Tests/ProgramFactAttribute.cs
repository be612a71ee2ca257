namespace Angelfish.Tests;

/// <summary>A test that needs another program on the PATH.</summary>
[AttributeUsage(AttributeTargets.Method)]
public sealed class ProgramFactAttribute : FactAttribute
{
    public ProgramFactAttribute(string program)
    {
        if (!Environment.GetEnvironmentVariable("PATH").Split(':')
            .Any(directory => File.Exists(Path.Combine(directory, program))))
        {
            Skip = $"{program} is not installed";
        }
    }
}
