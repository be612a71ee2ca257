namespace Angelfish.Node;

/// <summary>How many connections of each kind fit under the limit of open files, beside what the node itself needs.</summary>
internal sealed record ClientLimits(int Clients, int Followers, int HttpConnections)
{
    /// <summary>For the log and its readers, the loops, the ports and the runtime. Each member adds one, for its link.</summary>
    private const int OwnDescriptors = 128;

    private const int LeastForClients = 32;

    public static ClientLimits Full { get; } = new(Clients: 1024, Followers: 256, HttpConnections: 4096);

    /// <summary>POSTs that wait for their commits. They and the followers leave some connections to probes.</summary>
    public int WaitingPosts => HttpConnections - Followers - Math.Max(2, HttpConnections / 16);

    private int Total => Clients + Followers + HttpConnections;

    /// <summary>Raises the process's limit as far as it goes, and shares it out.</summary>
    public static ClientLimits OfThisProcess(int members, Logger logger)
    {
        (int openFiles, int alreadyOpen) = (Descriptors.RaiseLimit(), Descriptors.CountOpen());
        ClientLimits limits = Under(openFiles, alreadyOpen, members);
        if (limits != Full)
        {
            logger.Warn($"the limit of {openFiles} open files leaves room for {limits.Clients} clients, {limits.Followers} " +
                $"followers and {limits.HttpConnections} HTTP connections; " +
                $"{alreadyOpen + OwnDescriptors + members + Full.Total} would allow the most");
        }
        return limits;
    }

    /// <exception cref="IOException">The limit is too low to run.</exception>
    public static ClientLimits Under(int openFiles, int alreadyOpen, int members)
    {
        int kept = alreadyOpen + OwnDescriptors + members, left = openFiles - kept;
        if (left < LeastForClients)
        {
            throw new IOException(
                $"the limit of {openFiles} open files is too low; this validator needs at least {kept + LeastForClients}. " +
                "Raise it with 'ulimit -n', LimitNOFILE in systemd, or --ulimit nofile for a container");
        }

        int followers = Math.Min(Full.Followers, left / 8), clients = Math.Min(Full.Clients, (left - followers) / 2);
        return new ClientLimits(clients, followers, Math.Min(Full.HttpConnections, left - followers - clients));
    }
}
