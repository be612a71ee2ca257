using System.Security.Cryptography;
using System.Text;

namespace Angelfish.Node;

[Flags]
internal enum Rights
{
    None = 0,
    Submit = 1,
    Follow = 2,
    Monitor = 4,
    All = Submit | Follow | Monitor,
}

/// <summary>One entry of the access file.</summary>
internal sealed record Grant(string Name, Rights Rights);

/// <summary>The file that the setting <c>access</c> names: who may do what. It has only the hashes of tokens.</summary>
internal sealed class AccessFile
{
    private static readonly string EmptyToken = HashOf("");

    private readonly Dictionary<string, Grant> _byToken = [];
    private readonly Dictionary<string, Grant> _byCertificate = [];

    /// <summary>What everybody may do, with credentials or without.</summary>
    public Rights Anonymous { get; private init; }

    public bool HasCertificates => _byCertificate.Count > 0;

    public static AccessFile Read(string path)
    {
        var file = ConfigObject.Read(path, "access file", "write it as docs/tls.md shows, or unset access");
        var access = new AccessFile { Anonymous = file.Optional("anonymous", ReadRights, Rights.None) };
        foreach (ConfigObject client in file.Objects("clients"))
            access.Add(client);
        file.RefuseOtherKeys();
        return access;
    }

    public static string HashOf(string token) => Convert.ToHexStringLower(SHA256.HashData(Encoding.UTF8.GetBytes(token)));

    public Grant? OfToken(string hash) => _byToken.GetValueOrDefault(hash);

    public Grant? OfCertificate(string commonName) => _byCertificate.GetValueOrDefault(commonName);

    private static Rights ReadRights(string text) => Values.List(
        text, right => Values.Choice(right, ("submit", Rights.Submit), ("follow", Rights.Follow), ("monitor", Rights.Monitor)))
        .Aggregate(Rights.None, (all, one) => all | one);

    private static string ReadName(string text) =>
        text.Trim() is { Length: > 0 } name ? name : throw new FormatException("expected a name");

    private static string ReadCommonName(string text) => ReadName(text).TrimStart('/').StartsWith("CN=", StringComparison.Ordinal)
        ? throw new FormatException("write the name alone, without CN=")
        : ReadName(text);

    /// <summary>A shell hashes the empty token when a variable is not set.</summary>
    private static string ReadHash(string text) => Convert.ToHexStringLower(Values.Hex(text, SHA256.HashSizeInBytes)) is var hash
        && hash != EmptyToken ? hash : throw new FormatException("this is the hash of an empty token");

    private void Add(ConfigObject client)
    {
        var grant = new Grant(client.Required("name", ReadName), client.Required("rights", ReadRights));
        string? token = client.Optional<string?>("token_sha256", ReadHash, null);
        string? certificate = client.Optional<string?>("common_name", ReadCommonName, null);
        if (client.Optional("token", _ => true, false))
            throw client.Error("the file must not have the token itself; put its SHA-256 in \"token_sha256\"");
        client.RefuseOtherKeys();
        if (token is null && certificate is null)
            throw client.Error($"the client {grant.Name} needs a \"token_sha256\" or a \"common_name\"");
        if (token is not null && !_byToken.TryAdd(token, grant))
            throw client.Error($"the client {grant.Name} has the same token as {_byToken[token].Name}");
        if (certificate is not null && !_byCertificate.TryAdd(certificate, grant))
            throw client.Error($"the client {grant.Name} has the same common name as {_byCertificate[certificate].Name}");
    }
}
