using System.Runtime.CompilerServices;
using System.Text.RegularExpressions;

namespace Angelfish.Tests;

public partial class ManualLinkTests
{
    private static readonly string[] NotOurs = [".git", "artifacts", "bin", "obj"];

    [Fact]
    public void Every_link_in_the_Markdown_files_leads_somewhere()
    {
        string[] pages = [.. Pages(Root())];
        Assert.Contains(Path.Combine(Root(), "docs", "runbook.md"), pages);
        string[] broken = [.. pages.SelectMany(page => Broken(page).Select(to => $"{Path.GetRelativePath(Root(), page)}: {to}"))];
        Assert.True(broken.Length == 0, $"these links are broken:\n{string.Join('\n', broken)}");
    }

    [Fact]
    public void Every_alert_names_a_section_of_the_manual()
    {
        string[] alerts = File.ReadAllText(Path.Combine(Root(), "docs/monitoring/alerts.yml")).Split("- alert: ")[1..];
        Assert.NotEmpty(alerts);
        Assert.All(alerts, alert => AssertInManual(AlertLink().Match(alert)));
    }

    [Fact]
    public void The_unit_names_a_page_of_the_manual() =>
        AssertInManual(UnitLink().Match(File.ReadAllText(Path.Combine(Root(), "src/packaging/angelfish.service"))));

    [Theory]
    [InlineData("[a](other.md) [b](other.md#a-b_c-d) [c](other.md#twice-1) [d](#here) [e](https://example.com/x)", null)]
    [InlineData("`[a](gone.md)`\n  ```sh\n  [b](gone.md)\n  ```", null)]
    [InlineData("[a](gone.md)", "gone.md")]
    [InlineData("[a](Other.md)", "Other.md")]
    [InlineData("![a](gone.svg \"a title\")", "gone.svg")]
    [InlineData("[`a`\nb](other.md#gone)", "other.md#gone")]
    [InlineData("[a](other.md#twice-2)", "other.md#twice-2")]
    [InlineData("[a](other.md#comment)", "other.md#comment")]
    [InlineData("[a](#twice)", "#twice")]
    [InlineData("[a]: gone.md", "gone.md")]
    public void The_check_finds_a_broken_link_and_no_other(string text, string broken)
    {
        using var directory = new TemporaryDirectory();
        File.WriteAllText(directory["other.md"], "# A, `b_c`: [d](page.md)\n## Twice\n```sh\n# comment\n```\n## Twice\n");
        File.WriteAllText(directory["page.md"], $"# Here\n\n{text}\n");
        Assert.Equal(broken, Broken(directory["page.md"]).SingleOrDefault());
    }

    private static string Root([CallerFilePath] string here = "") => Path.GetFullPath("../../..", Path.GetDirectoryName(here));

    private static IEnumerable<string> Pages(string directory) => Directory.EnumerateFiles(directory, "*.md").Concat(
        new DirectoryInfo(directory).EnumerateDirectories()
            .Where(inner => inner.LinkTarget is null && !NotOurs.Contains(inner.Name))
            .SelectMany(inner => Pages(inner.FullName)));

    private static void AssertInManual(Match link) => Assert.True(
        link.Success && Leads(Path.Combine(Root(), "docs/runbook.md"), link.Groups["to"].Value),
        $"'{link.Value.Trim()}' names nothing in docs/");

    private static IEnumerable<string> Broken(string page) =>
        Link().Matches(CodeSpan().Replace(Prose(page), "")).Select(link => link.Groups["to"].Value).Where(to => !Leads(page, to));

    /// <summary>A link with a scheme leaves the repository, and is not followed.</summary>
    private static bool Leads(string page, string link)
    {
        string[] parts = link.Split('#', 2);
        if (parts[0].Contains(':', StringComparison.Ordinal))
            return true;
        string target = parts[0] == "" ? page : Path.Combine(Path.GetDirectoryName(page), Uri.UnescapeDataString(parts[0]));
        return parts.Length == 1 ? Path.Exists(target) : File.Exists(target) && Anchors(target).Contains(parts[1]);
    }

    /// <summary>As GitHub makes them, which numbers a heading that comes again.</summary>
    private static IEnumerable<string> Anchors(string page) => Heading().Matches(Prose(page))
        .Select(heading => NotInAnchor().Replace(heading.Groups["text"].Value, "").Replace(' ', '-').ToLowerInvariant())
        .CountBy(anchor => anchor)
        .SelectMany(same => Enumerable.Range(0, same.Value).Select(number => number == 0 ? same.Key : $"{same.Key}-{number}"));

    private static string Prose(string page) => CodeBlock().Replace(File.ReadAllText(page), "");

    [GeneratedRegex(@"^ *```.*?^ *```", RegexOptions.Multiline | RegexOptions.Singleline)]
    private static partial Regex CodeBlock();

    [GeneratedRegex("`[^`]*`")]
    private static partial Regex CodeSpan();

    [GeneratedRegex(@"\]\((?<to>[^)\s]+)|^\[[^]]+\]: +(?<to>\S+)", RegexOptions.Multiline)]
    private static partial Regex Link();

    [GeneratedRegex(@"^#+ +(?<text>.*\S)", RegexOptions.Multiline)]
    private static partial Regex Heading();

    [GeneratedRegex(@"\]\([^)]*\)|[^\w\- ]")]
    private static partial Regex NotInAnchor();

    [GeneratedRegex(@"^ +runbook: (?<to>[\w-]+\.md#\S+)$", RegexOptions.Multiline)]
    private static partial Regex AlertLink();

    [GeneratedRegex(@"^Documentation=file:/usr/share/doc/angelfish/(?<to>\S+)$", RegexOptions.Multiline)]
    private static partial Regex UnitLink();
}
