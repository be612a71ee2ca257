using Angelfish.Runtime;

namespace Angelfish.Tests;

public sealed class ProcessorsTests : IDisposable
{
    private readonly TemporaryDirectory _root = new();

    public void Dispose() => _root.Dispose();

    [Theory]
    [InlineData("3", new[] { 3 })]
    [InlineData(" 2-4, 0 ,", new[] { 2, 3, 4, 0 })]
    [InlineData("1,1,0-1", new[] { 1, 1, 0, 1 })]
    [InlineData("", new int[0])]
    public void A_list_keeps_its_order_and_its_repeats(string text, int[] cores) =>
        Assert.Equal(cores, Processors.ParseList(text));

    [Theory]
    [InlineData("-1")]
    [InlineData("1-")]
    [InlineData("4-2")]
    [InlineData("1-2-3")]
    [InlineData("1024")]
    [InlineData("0 1")]
    public void A_bad_entry_is_named(string entry) =>
        Assert.EndsWith($"not '{entry}'", Assert.Throws<FormatException>(() => Processors.ParseList($"0,{entry}")).Message);

    /// <summary>The machine has two nodes of eight cores, whose second threads are 16 to 31.</summary>
    [Theory]
    [InlineData("0-31", 32, "1,2,3,4,5,6,7")]
    [InlineData("6-15,22-31", 20, "9,10,11,12,13,14,15")]
    [InlineData("0-1,16-18", 5, "0,1,18")]
    [InlineData("0-31", 2, "0,1")]
    [InlineData("5", 1, "5")]
    public void Auto_takes_one_thread_of_each_allowed_core_of_one_node(string allowed, int quota, string chosen)
    {
        Directory.CreateDirectory(_root["proc/self"]);
        File.WriteAllText(_root["proc/self/status"], $"Name:\tangelfish\nCpus_allowed_list:\t{allowed}\n");
        for (int processor = 0; processor < 32; processor++)
        {
            (string directory, int core) = (_root[$"sys/devices/system/cpu/cpu{processor}"], processor % 16);
            Directory.CreateDirectory($"{directory}/node{core / 8}");
            Directory.CreateDirectory($"{directory}/topology");
            File.WriteAllText($"{directory}/topology/thread_siblings_list", $"{core},{core + 16}\n");
        }
        Assert.Equal(chosen, string.Join(',', new Processors(_root.Path).OnePerCore(quota)));
    }

    [Fact]
    public void Where_the_kernel_says_nothing_auto_pins_nothing() => Assert.Empty(new Processors(_root.Path).OnePerCore(8));
}
