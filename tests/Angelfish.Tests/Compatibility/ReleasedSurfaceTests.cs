using Angelfish.Chaos;

namespace Angelfish.Tests;

[Collection(nameof(RealProcesses))]
public class ReleasedSurfaceTests
{
    [Theory]
    [MemberData(nameof(Release.Versions), MemberType = typeof(Release))]
    public void The_client_library_has_all_of_its_released_api(string version) =>
        AssertKept(new Release(version).Lines("api.txt"), Surface.Api());

    [Theory]
    [MemberData(nameof(Release.Versions), MemberType = typeof(Release))]
    public async Task The_binary_has_every_released_command_and_flag(string version) =>
        AssertKept(new Release(version).Lines("commands.txt"), await Surface.CommandsAsync(Cli.Binary));

    private static void AssertKept(string[] released, IEnumerable<string> present)
    {
        string[] lost = [.. released.Except(present)];
        Assert.NotEmpty(released);
        Assert.True(lost.Length == 0, $"released, and now missing:\n{string.Join('\n', lost)}");
    }
}
