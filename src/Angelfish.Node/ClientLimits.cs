namespace Angelfish.Node;

/// <summary>How many connections of each kind fit under the limit of open files, beside what the node itself needs.</summary>
internal sealed record ClientLimits(int Clients, int Followers, int HttpConnections)
{
    /// <summary>For the log and its readers, the loops, the ports and the runtime. Each member adds one, for its link.</summary>
    private const int OwnDescriptors = 128;

    private const int LeastForClients = 32;

    /// <summary>With TLS a client takes its socket and a pair, and one more covers those that are not yet let in.</summary>
    private const int FilesPerTlsClient = 4;

    public static ClientLimits Full { get; } = new(Clients: 1024, Followers: 256, HttpConnections: 4096);

    /// <summary>POSTs that wait for their commits. They and the followers leave some connections to probes.</summary>
    public int WaitingPosts => HttpConnections - Followers - Math.Max(2, HttpConnections / 16);

    /// <summary>Unfinished TLS handshakes, on each port.</summary>
    public int Handshakes => Math.Max(1, Clients / 4);

    /// <summary>Raises the process's limit as far as it goes, and shares it out.</summary>
    public static ClientLimits OfThisProcess(int members, bool hasTls, Logger logger)
    {
        (int openFiles, int alreadyOpen) = (Descriptors.RaiseLimit(), Descriptors.CountOpen());
        ClientLimits limits = Under(openFiles, alreadyOpen, members, hasTls);
        if (limits != Full)
        {
            int most = ((hasTls ? FilesPerTlsClient : 1) * (Full.Clients + Full.Followers)) + Full.HttpConnections;
            logger.Warn($"the limit of {openFiles} open files leaves room for {limits.Clients} clients, {limits.Followers} " +
                $"followers and {limits.HttpConnections} HTTP connections; " +
                $"{alreadyOpen + OwnDescriptors + members + most} would allow the most");
        }
        return limits;
    }

    /// <exception cref="IOException">The limit is too low to run.</exception>
    public static ClientLimits Under(int openFiles, int alreadyOpen, int members, bool hasTls = false)
    {
        int kept = alreadyOpen + OwnDescriptors + members, left = openFiles - kept;
        if (left < LeastForClients)
        {
            throw new IOException(
                $"the limit of {openFiles} open files is too low; this validator needs at least {kept + LeastForClients}. " +
                "Raise it with 'ulimit -n', LimitNOFILE in systemd, or --ulimit nofile for a container");
        }

        int each = hasTls ? FilesPerTlsClient : 1, followers = Math.Min(Full.Followers, left / 8 / each);
        int clients = Math.Min(Full.Clients, (left - (each * followers)) / 2 / each);
        return new ClientLimits(clients, followers, Math.Min(Full.HttpConnections, left - (each * (followers + clients))));
    }
}
