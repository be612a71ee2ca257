using System.Runtime.CompilerServices;
using System.Text.RegularExpressions;

namespace Angelfish.Tests;

public class UncheckedFlushTests
{
    /// <summary>RandomAccess.FlushToDisk and FileStream.Flush(true) return as if all were well when fsync fails.</summary>
    [Fact]
    public void No_source_file_flushes_to_the_disk_through_dotnet()
    {
        string[] files = Directory.GetFiles(Sources(), "*.cs", SearchOption.AllDirectories);
        Assert.Contains(files, file => file.EndsWith("DiskFile.cs", StringComparison.Ordinal));
        Assert.DoesNotContain(files, file => Regex.IsMatch(File.ReadAllText(file), @"FlushToDisk|\.Flush\(\s*[^\s)]"));
    }

    private static string Sources([CallerFilePath] string here = "") => Path.Combine(Path.GetDirectoryName(here), "../../../src");
}
