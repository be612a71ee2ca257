using Angelfish.Node;

namespace Angelfish.Tests;

public sealed class AccessFileTests : IDisposable
{
    private const string Hash = "2bb80d537b1da3e38bd30361aa855686bde0eacd7162fef6a25fe97bf527a25b";
    private const string OfNothing = "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855";

    private readonly TemporaryDirectory _directory = new();

    [Theory]
    [InlineData("""{"name": "a", "rights": ["submit"]}""", "needs a \"token_sha256\" or")]
    [InlineData("""{"name": "a", "rights": ["write"], "common_name": "a"}""", "expected submit or follow or monitor")]
    [InlineData("""{"name": "a", "right": ["submit"], "common_name": "a"}""", "did you mean \"rights\"")]
    [InlineData("""{"name": "a", "rights": [], "token_sha256": "secret"}""", "expected 64 hexadecimal digits")]
    [InlineData($$"""{"name": "a", "rights": [], "token_sha256": "{{OfNothing}}"}""", "an empty token")]
    [InlineData("""{"name": "a", "rights": [], "common_name": "x"}, {"name": "b", "rights": [], "common_name": "x"}""", "as a")]
    [InlineData("""{"name": "a", "rights": [], "common_name": "CN=a"}""", "without CN=")]
    [InlineData("""{"name": "a", "rights": [], "token": "secret"}""", "must not have the token itself")]
    public void A_bad_entry_is_refused_with_its_cause(string entries, string cause) =>
        Assert.Contains(cause, Assert.Throws<InvalidDataException>(() => Read(entries)).Message);

    [Fact]
    public void Rights_add_up_and_a_bad_token_is_refused_even_where_none_is_needed()
    {
        var files = new TlsFiles(null, null, Read($$"""{"name": "a", "rights": ["Submit"], "token_sha256": "{{Hash}}"}"""));
        Credentials known = new(TokenHash: AccessFile.HashOf("secret")), unknown = new(TokenHash: AccessFile.HashOf("guess"));
        bool[] Allowed(Credentials shown) =>
            [.. new[] { Rights.Submit, Rights.Follow, Rights.Monitor }.Select(right => files.Check(shown, right) is null)];
        Assert.Equal(
            [[true, false, true], [false, false, true], [false, false, false]],
            [Allowed(known), Allowed(new()), Allowed(unknown)]);
    }

    [Fact]
    public void A_certificate_that_was_good_in_the_handshake_stops_counting_with_its_end_or_its_authority()
    {
        var roots = Client.Pem.ReadCertificates(new Authority(_directory.Path, "root").Root);
        var (files, good) =
            (new TlsFiles(null, roots, null), new ShownCertificate("a", null, DateTime.MaxValue, roots[0].RawData));
        Assert.Null(files.Check(new(good), Rights.Submit));
        Assert.Contains("expired", files.Check(new(good with { End = DateTime.UnixEpoch }), Rights.Submit).Reason);
        Assert.Contains("no longer trusted", files.Check(new(good with { Root = [1] }), Rights.Submit).Reason);
        Assert.Contains("missing", files.Check(new(), Rights.Monitor).Reason);
    }

    public void Dispose() => _directory.Dispose();

    private AccessFile Read(string entries)
    {
        File.WriteAllText(_directory["access.json"], $$"""{"version": 1, "anonymous": ["monitor"], "clients": [{{entries}}]}""");
        return AccessFile.Read(_directory["access.json"]);
    }
}
