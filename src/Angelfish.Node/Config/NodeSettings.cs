namespace Angelfish.Node;

/// <summary>One key of node.json, which is also a flag of <c>run</c>.</summary>
internal sealed record Setting(string Key, string Help, Func<NodeSettings, string, NodeSettings> Apply)
{
    /// <summary>Whether the flag alone, without a value, means true.</summary>
    public bool IsSwitch { get; init; }

    public string Flag => "--" + Key.Replace('_', '-');
}

/// <summary>node.json: one validator's own choices.</summary>
internal sealed record NodeSettings
{
    public const string FileName = "node.json";

    /// <summary>The settings that say which validator this is and where it listens.</summary>
    public static IReadOnlyList<Setting> Identity { get; } =
    [
        new("validator", "This validator's index in the first committee. Default: that of its member.json.",
            (s, text) => s with { Validator = new(Values.Count(text)) }),
        new("committee", "The committee file, relative to the node's directory.",
            (s, text) => s with { CommitteePath = Values.Path(text) }),
        new("peer_listen", "HOST:PORT for QUIC, if not the committee file's.",
            (s, text) => s with { PeerListen = HostAndPort.Parse(text) }),
        new("peer_addresses", "Where members are in fact, as LISTED-HOST:PORT=HOST:PORT, with commas.",
            (s, text) => s with { PeerAddresses = ReadAddresses(text) }),
        new("client_listen", "HOST:PORT of the client port.", (s, text) => s with { ClientListen = HostAndPort.Parse(text) }),
        new("http_listen", "HOST:PORT for HTTP.", (s, text) => s with { HttpListen = HostAndPort.Parse(text) }),
        new("allowed_hosts", "Further names by which HTTP requests may call this node, with commas; * for any.",
            (s, text) => s with { AllowedHosts = Values.List(text, host => host == "*" ? host : HostAndPort.ParseHost(host)) }),
        new("allowed_origins", "Web pages that may use the HTTP port, as in https://app.example.com; * for any.",
            (s, text) => s with { AllowedOrigins = Values.List(text, ReadOrigin) }),
    ];

    /// <summary>The settings that guard the client and HTTP ports. Each names a file, relative to the node's directory.</summary>
    public static IReadOnlyList<Setting> Guarding { get; } =
    [
        new("tls_certificate", "This node's certificate chain, in PEM. With it, the client and HTTP ports speak TLS.",
            (s, text) => s with { TlsCertificate = Values.Path(text) }),
        new("tls_key", "That certificate's private key, unless it is in the same file.",
            (s, text) => s with { TlsKey = Values.Path(text) }),
        new("tls_client_ca", "The root certificates that vouch for clients, in PEM.",
            (s, text) => s with { TlsClientAuthority = Values.Path(text) }),
        new("access", "The file that says who may submit, follow and monitor.",
            (s, text) => s with { Access = Values.Path(text) }),
    ];

    /// <summary>The settings of its loops, its disk and its queues.</summary>
    public static IReadOnlyList<Setting> Resources { get; } =
    [
        new("cores", "A core for each loop, as in 0,1 or 2-9, or auto. Default: one loop, not pinned.",
            (s, text) => s with { Cores = ReadCores(text) }),
        Switch("spin", "Loops never sleep. For dedicated cores.", (s, isOn) => s with { Spins = isOn }),
        new("transport", "The QUIC library: ngtcp2 (default), or msquic for System.Net.Quic.", (s, text) =>
            s with { Transport = Values.Choice(text, ("ngtcp2", TransportKind.Ngtcp2), ("msquic", TransportKind.MsQuic)) }),
        new("udp_offload", "Use GSO and GRO where they work. Default: true.",
            (s, text) => s with { UdpOffload = Values.Flag(text) }),
        new("max_datagram_bytes", "The most UDP payload that links probe for, from 1200. Default: 8952.", (s, text) => s with
        {
            MaxDatagramBytes = Values.Size(text, TransportOptions.SmallestDatagramBytes, TransportOptions.LargestDatagramBytes),
        }),
        new("durability", "fsync (default) survives power loss; os only a killed process.", (s, text) =>
            s with { Durability = Values.Choice(text, ("fsync", Durability.Fsync), ("os", Durability.Os)) }),
        new("retention", "How much of the log to keep on disk. Default: 16GiB; 1GiB in bench.", (s, text) =>
            s with { RetentionBytes = Values.LargeSize(text, 1 << 16, 1L << 56) }),
        new("segment_bytes", "The size of the log's files. Default: retention/16, at most 64MiB.", (s, text) =>
            s with { SegmentBytes = Values.Size(text, 4 << 10, 512 << 20) }),
        Switch("resume_from_checkpoint", "Behind the peers' retention, go on from a checkpoint and leave a gap.", (s, isOn) =>
            s with { Replica = s.Replica with { ResumeFromCheckpoint = isOn } }),
        new("window_bytes", "What a peer may send ahead on one link. Default: 16MiB.", (s, text) =>
            s with { WindowBytes = Values.Size(text, 16 << 10, 1 << 30) }),
        new("queue_bytes", "Transactions that may wait to be sent. Default: 4MiB.", (s, text) =>
            s with { QueueBytes = Values.Size(text, 64 << 10, 1 << 30) }),
        new("http_timeout", "How long a POST waits for its commit. Default: 30s.", (s, text) =>
            s with { HttpTimeout = Values.Duration(text, mayBeZero: false) }),
        new("drain_timeout", "How long a stop waits for the transactions that were taken. Default: 10s.", (s, text) =>
            s with { DrainTimeout = Values.Duration(text) }),
    ];

    /// <summary>The settings of its log lines.</summary>
    public static IReadOnlyList<Setting> Logging { get; } =
    [
        new("log_level", "The least level that is written: debug, info (default), warn or error.", (s, text) =>
            s with { LogLevel = Values.Choice(
                text, ("debug", LogLevel.Debug), ("info", LogLevel.Info), ("warn", LogLevel.Warn), ("error", LogLevel.Error)) }),
        new("log_format", "text (default), or json for one object a line.", (s, text) =>
            s with { LogsJson = Values.Choice(text, ("text", false), ("json", true)) }),
    ];

    /// <summary>The settings of the state machine.</summary>
    public static IReadOnlyList<Setting> Pacing { get; } =
    [
        Rule("propose", "adaptive (default), vertices, always or never.", (r, text) => r with
        {
            Propose = Values.Choice(
                text, ("adaptive", ProposePolicy.Adaptive), ("vertices", ProposePolicy.Vertices),
                ("always", ProposePolicy.Always), ("never", ProposePolicy.Never)),
        }),
        Rule("propose_rate", "Propose only as one of this share of validators a round, 0 to 1.", (r, text) =>
            r with { ProposeRate = Values.Number(text, 0, 1) }),
        Rule("timeout", "The base round timeout. Default: 1s.",
            (r, text) => r with { Timeout = Values.Duration(text, mayBeZero: false) }),
        Rule("max_timeout", "The timeout doubles up to this. Default: 30s.",
            (r, text) => r with { MaxTimeout = Values.Duration(text) }),
        Rule("idle_interval", "How long an idle leader waits, at most timeout/4. Default: 250ms.", (r, text) =>
            r with { IdleInterval = Values.Duration(text) }),
        Rule("linger", "How long to wait for a round's other leaders. Default: 0.",
            (r, text) => r with { Linger = Values.Duration(text) }),
        Rule("unanimity_wait", "How long a quorum of echoes may wait for the rest, on average. Default: 1ms.", (r, text) =>
            r with { UnanimityWait = Values.Duration(text) }),
        Rule("early_vote", "Vote before the round is complete. Default: true.",
            (r, text) => r with { EarlyVote = Values.Flag(text) }),
        Rule("immediate_timeout", "Time out early on a dead or slow leader. Default: true.", (r, text) =>
            r with { ImmediateTimeout = Values.Flag(text) }),
    ];

    public static IEnumerable<Setting> All => [.. Identity, .. Guarding, .. Resources, .. Logging, .. Pacing];

    public ValidatorId? Validator { get; init; }

    public string CommitteePath { get; init; } = Path.Combine("..", CommitteeFile.Name);

    public HostAndPort? PeerListen { get; init; }

    public IReadOnlyDictionary<HostAndPort, HostAndPort> PeerAddresses { get; init; } =
        new Dictionary<HostAndPort, HostAndPort>();

    public HostAndPort? ClientListen { get; init; }

    public HostAndPort? HttpListen { get; init; }

    public IReadOnlyList<string> AllowedHosts { get; init; } = [];

    public IReadOnlyList<string> AllowedOrigins { get; init; } = [];

    public string? TlsCertificate { get; init; }

    public string? TlsKey { get; init; }

    public string? TlsClientAuthority { get; init; }

    public string? Access { get; init; }

    public IReadOnlyList<int> Cores { get; init; } = [];

    public LogLevel LogLevel { get; init; }

    public bool LogsJson { get; init; }

    public TransportKind Transport { get; init; }

    public bool Spins { get; init; }

    public bool UdpOffload { get; init; } = true;

    public int MaxDatagramBytes { get; init; } = TransportOptions.LargestDatagramBytes;

    public Durability Durability { get; init; }

    public long RetentionBytes { get; init; } = 16L << 30;

    /// <summary>By default small enough that pruning is fine-grained, and that a start-up has little to read.</summary>
    public int SegmentBytes { get => field > 0 ? field : (int)Math.Clamp(RetentionBytes / 16, 4 << 10, 64 << 20); init; }

    public int WindowBytes { get; init; } = 16 << 20;

    public int QueueBytes { get; init; } = 4 << 20;

    public TimeSpan HttpTimeout { get; init; } = TimeSpan.FromSeconds(30);

    public TimeSpan DrainTimeout { get; init; } = TimeSpan.FromSeconds(10);

    public ReplicaSettings Replica { get; init; } = new();

    public static NodeSettings Read(string directory)
    {
        var file = ConfigObject.Read(
            Path.Combine(directory, FileName), "settings file", "name a node directory that 'angelfish init' made");
        var settings = new NodeSettings();
        foreach (Setting setting in All)
            settings = file.Optional(setting.Key, text => setting.Apply(settings, text), settings);
        file.RefuseOtherKeys();
        return settings;
    }

    public static T Require<T>(T? value, string key) =>
        value ?? throw new InvalidDataException($"\"{key}\" is not set; add it to {FileName}");

    private static Setting Rule(string key, string help, Func<ReplicaSettings, string, ReplicaSettings> apply) =>
        new(key, help, (settings, text) => settings with { Replica = apply(settings.Replica, text) });

    private static Setting Switch(string key, string help, Func<NodeSettings, bool, NodeSettings> apply) =>
        new(key, help, (settings, text) => apply(settings, Values.Flag(text))) { IsSwitch = true };

    /// <summary>As a browser writes it, which is without a default port or a slash.</summary>
    private static string ReadOrigin(string text) =>
        text == "*" ? text
        : Uri.TryCreate(text, UriKind.Absolute, out Uri? origin) && origin is { Host.Length: > 0, PathAndQuery: "/" }
            ? $"{origin.Scheme}://{origin.Authority}"
            : throw new FormatException($"expected an origin without a path, such as https://app.example.com, not '{text}'");

    private static Dictionary<HostAndPort, HostAndPort> ReadAddresses(string text)
    {
        Dictionary<HostAndPort, HostAndPort> addresses = [];
        foreach (string pair in Values.List(text, pair => pair))
        {
            if (pair.Split('=') is not [string listed, string actual])
                throw new FormatException($"expected a pair such as 10.0.0.1:7000=10.0.0.9:7000, not '{pair}'");
            if (!addresses.TryAdd(HostAndPort.Parse(listed), HostAndPort.Parse(actual)))
                throw new FormatException($"{listed} is given twice");
        }

        return addresses;
    }

    private static int[] ReadCores(string text) => text.Trim().Equals("auto", StringComparison.OrdinalIgnoreCase)
        ? new Processors().OnePerCore(Environment.ProcessorCount)
        : Processors.ParseList(text);
}
