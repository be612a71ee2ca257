namespace Angelfish.Cli;

/// <summary>How a command reaches a node that has TLS. Any of these flags turns it on.</summary>
internal sealed class TlsFlags
{
    private readonly Option<bool> _tls = new("--tls") { Description = "Speak TLS. Each of the next five flags implies it." };
    private readonly Flag<string> _authority =
        Flags.Path("--ca", "The root certificates that vouch for the nodes, in PEM. Default: the system's.");
    private readonly Flag<string> _name =
        new("--server-name", "The name in the nodes' certificates. Default: each one's host.", HostAndPort.ParseHost);
    private readonly Flag<string> _certificate = Flags.Path("--certificate", "This client's certificate chain, in PEM.");
    private readonly Flag<string> _key = Flags.Path("--key", "That certificate's private key, unless it is in the same file.");
    private readonly Flag<string> _token =
        Flags.Path("--token-file", $"A file with this client's token. Default: the token in {SettingVariables.Token}.");

    public TlsFlags(Command command)
    {
        command.Add(_tls);
        Array.ForEach(Named, flag => command.Add(flag.Option));
    }

    private Flag<string>[] Named => [_authority, _name, _certificate, _key, _token];

    /// <param name="node">The files of the node, if the command has its directory.</param>
    public NodeDialler In(ParseResult parsed, TlsPaths? node = null)
    {
        string? Given(Flag<string> flag) => flag.IsIn(parsed) ? flag.In(parsed) : null;
        if (node is null && !parsed.GetValue(_tls) && !Named.Any(flag => flag.IsIn(parsed)))
            return NodeDialler.Plain;
        if (_key.IsIn(parsed) && !_certificate.IsIn(parsed))
            throw new FormatException("--key needs --certificate");
        OpenSsl.Require();
        var tls = new AngelfishTlsOptions
        {
            AuthorityFile = Given(_authority),
            ServerName = Given(_name),
            CertificateFile = Given(_certificate),
            KeyFile = Given(_key),
            PinnedFile = _authority.IsIn(parsed) ? null : node?.Certificate,
        };
        return new NodeDialler(tls, ReadToken(Given(_token)));
    }

    /// <summary>There is no flag for the token itself, since other users can read a command line.</summary>
    private static string? ReadToken(string? path)
    {
        string? token = (path is null ? Environment.GetEnvironmentVariable(SettingVariables.Token) : TextFile.Read(path))?.Trim();
        return path is null && string.IsNullOrEmpty(token) ? null
            : NodeDialler.CheckToken(token ?? "") is string problem
                ? throw new FormatException($"{path ?? SettingVariables.Token}: {problem}")
            : token;
    }
}
