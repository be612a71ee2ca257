namespace Angelfish.Cli;

/// <summary>One of a node's ports, named by its address or by the node's directory.</summary>
internal sealed class NodeFlags
{
    private readonly Flag<HostAndPort[]> _to;
    private readonly Flag<string> _directory = Flags.Path("--dir", "A node's directory, in place of --to.");
    private readonly TlsFlags _tls;
    private readonly bool _isHttp;

    public NodeFlags(Command command, bool isHttp)
    {
        _isHttp = isHttp;
        _to = Flags.Addresses($"HOST:PORT of a node's {(isHttp ? "HTTP" : "client")} port; with commas, others to fall back on.");
        command.Add(_to.Option);
        command.Add(_directory.Option);
        _tls = new TlsFlags(command);
    }

    /// <summary>With <c>--dir</c>, that node's settings say whether it has TLS, and which certificate it must show.</summary>
    public NodeDialler DiallerIn(ParseResult parsed) => _tls.In(
        parsed,
        _directory.IsIn(parsed) ? TlsPaths.Of(_directory.In(parsed), SettingVariables.Read(_directory.In(parsed))) : null);

    /// <summary>The committee file of the node that <c>--dir</c> names, if it names one.</summary>
    public string? CommitteePath(ParseResult parsed) => _directory.IsIn(parsed)
        ? Path.Combine(_directory.In(parsed), SettingVariables.Read(_directory.In(parsed)).CommitteePath)
        : null;

    public IEnumerable<string> NamesIn(ParseResult parsed) => In(parsed).Select(node => node.ToString());

    public HostAndPort[] In(ParseResult parsed)
    {
        if (_to.IsIn(parsed) == _directory.IsIn(parsed))
            throw new FormatException("name the node with either --to HOST:PORT or --dir D/node-I");
        if (_to.IsIn(parsed))
            return [.. _to.In(parsed).Select(Reachable)];
        NodeSettings settings = SettingVariables.Read(_directory.In(parsed));
        return _isHttp
            ? [Reachable(NodeSettings.Require(settings.HttpListen, "http_listen"))]
            : [Reachable(NodeSettings.Require(settings.ClientListen, "client_listen"))];
    }

    /// <summary>A node that listens on every address is reached on loopback.</summary>
    private static HostAndPort Reachable(HostAndPort node) => node.Host switch
    {
        "0.0.0.0" => node with { Host = "127.0.0.1" },
        "::" => node with { Host = "::1" },
        _ => node,
    };
}
