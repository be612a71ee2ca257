using System.Text;

namespace Angelfish.Tests;

/// <summary>A slip at the keyboard gives the clean result, or a message that names its cause before anything is sent.</summary>
[Collection(nameof(RealProcesses))]
public class SlipTests
{
    [Theory]
    [InlineData("stauts", "'stauts' is not a command; did you mean 'angelfish status'?")]
    [InlineData("help stauts", "did you mean 'angelfish status'?")]
    [InlineData("verify", "did you mean 'angelfish log verify'?")]
    [InlineData("launch", "'angelfish' has init, keygen,")]
    [InlineData("log --dir d", "needs a command first: verify, dump, evidence")]
    [InlineData("-v", "did you mean --version?")]
    [InlineData("run --log_level warn", "run has no flag --log_level; did you mean --log-level?")]
    [InlineData("run \u2014dir d", "did you mean --dir?")]
    [InlineData("run d", "'d' belongs to no flag")]
    [InlineData("run --dir", "--dir needs a value")]
    [InlineData("run --dir a --dir b", "--dir is given twice")]
    [InlineData("run --dir --recover", "--dir needs a value, and is followed by the flag --recover")]
    [InlineData("run --dir=~/d", "has not expanded the ~")]
    [InlineData("--json status", "--json comes before 'status'")]
    [InlineData("sim --seed 5 fuzz", "--seed comes before 'fuzz'")]
    [InlineData("committee --ot c.json", "did you mean --out?")]
    public Task A_mistyped_line_is_explained(string line, string cause) => Cli.Fails(cause, line.Split(' '));

    [Theory]
    [InlineData("help", "--help")]
    [InlineData("help log verify", "log verify --help")]
    [InlineData("run help", "run --help")]
    [InlineData("version", "--version")]
    public async Task Help_and_version_are_commands_too(string line, string same) =>
        Assert.Equal(await Cli.Succeeds(same.Split(' ')), await Cli.Succeeds(line.Split(' ')));

    [Fact]
    public async Task Init_makes_no_loopback_committee_out_of_a_bad_list()
    {
        using var directory = new TemporaryDirectory();
        string[] init = ["init", "--dir", directory["made"], "--nodes", "2"];
        File.WriteAllText(directory["hosts"], "# none yet\n\n");
        await Cli.Fails("there is no host in", [.. init, "--hosts-file", directory["hosts"]]);
        await Cli.Fails("is a directory", [.. init, "--hosts-file", directory.Path]);
        await Cli.Fails("--hosts-file: expected a path", [.. init, "--hosts-file", ""]);
        await Cli.Fails("--hosts: expected one or more", [.. init, "--hosts", ""]);
        await Cli.Fails("--stakes: expected one or more", [.. init, "--stakes", ""]);
        await Cli.Fails("but has 3, from 'host' to 'b'", [.. init, "--hosts", "host,a,b"]);
        await Cli.Fails("'10.0.2' is not an IPv4 address", [.. init, "--hosts", "10.0.0.1,10.0.2"]);
        await Cli.Fails("'10.0.2' is not an IPv4 address", "keygen", "--dir", directory["made"], "--address", "10.0.2:7000");
        Assert.False(Path.Exists(directory["made"]));
    }

    [Fact]
    public async Task Submit_sends_nothing_after_a_slip()
    {
        using var cluster = await TestCluster.Started(1);
        string file = Path.Combine(cluster.Directory, "input");
        string[] submit = ["submit", "--dir", cluster.NodeDirectory(0)];
        File.WriteAllText(file, "0a\n0b\nzz\n");
        foreach (string flag in new[] { "-f", "-file", "-flie", "\u2013file" })
            await Cli.Fails($"submit has no flag {flag}; did you mean --file?", [.. submit, flag, file]);
        await Cli.Fails("submit has no flag -f/", [.. submit, "-f" + file]);
        await Cli.Fails("leave the - out", [.. submit, "-"]);
        await Cli.Fails("argument 2 is not UTF-8", Cli.Shell("\"$@\" fine $'caf\\xe9'", submit));
        await Cli.Fails($"line 3 of {file}", [.. submit, "--format", "hex", "--file", file]);
        await Cli.Fails("line 3 of standard input", Cli.Shell($"\"$@\" --format hex < {file}", submit));
        foreach ((string text, string cause) in new[]
            { ("a\rb\r", "carriage returns (CR) and no line feed"), ("a\0b\0\n\0", "is UTF-16"), ("\n\r\n", "input is empty") })
        {
            File.WriteAllText(file, text);
            await Cli.Fails(cause, [.. submit, "--file", file]);
        }

        // Anything that had been sent would be ordered before this.
        await cluster.Submit(0, [[1]]);
        await cluster.AssertReceiptsAreTheWholeLog();
    }

    [Fact]
    public async Task Submit_sends_what_only_looks_like_a_slip_and_passes_over_empty_lines()
    {
        using var cluster = await TestCluster.Started(1);
        string file = Path.Combine(cluster.Directory, "input");
        string[] submit = ["submit", "--dir", cluster.NodeDirectory(0)];
        string[] plain = ["-5", "-hello", "- item", "->", "@" + file, "help", "\uFFFD"];
        await Cli.Succeeds([.. submit, .. plain, "--", "-f", "-"]);
        foreach ((string format, string text) in new[]
            { ("lines", "a\rb\r\n\r\n c \n\n"), ("hex", "64\r65\r\n \n"), ("base64", "ZmZm\rZ2dn\r"), ("whole", "h\ri\r") })
        {
            File.WriteAllText(file, text);
            await Cli.Succeeds([.. submit, "--format", format, "--file", file]);
        }

        await Cli.Succeeds(Cli.Shell("echo j | \"$@\" --file -", submit));
        string[] expected = [.. plain, "-f", "-", "a\rb", " c ", "d", "e", "fff", "ggg", "h\ri\r", "j"];
        Assert.Equal(
            expected.Select(text => Digest.Of(Encoding.UTF8.GetBytes(text))),
            (await cluster.Commits(0, "from=1")).SelectMany(commit => commit.Transactions));
    }

    [SkippableFact]
    public async Task A_pipe_is_sent_as_it_comes_even_if_it_does_not_block()
    {
        Needs.Program("perl");
        using var cluster = await TestCluster.Started(1);
        using var submit = Cli.Shell(
            "exec perl -MFcntl -e 'fcntl STDIN, F_SETFL, O_NONBLOCK; exec @ARGV' \"$@\"", "submit", "--dir",
            cluster.NodeDirectory(0));
        await submit.Write("first\n"u8.ToArray());
        await Wait.Until(async () => await cluster.Status(0, "committed_transactions") == 1, () => submit.Errors);
        var (code, output) = await submit.Finish("second\n\n"u8.ToArray());
        Assert.Equal((0, 2), (code, output.Count('\n')));
    }
}
