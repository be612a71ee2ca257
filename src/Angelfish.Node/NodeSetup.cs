namespace Angelfish.Node;

/// <summary>All that a validator reads from its directory before it starts, checked against itself.</summary>
internal sealed record NodeSetup(NodeSettings Settings, CommitteeFile File, ValidatorId Self, NodeKeys Keys, LogFiles Log)
{
    public Committee Committee => File.Committee;

    public LogOwner Owner => new(Committee.ChainId, Self);

    /// <summary>Whether the operator has said that the log may lack something that was signed.</summary>
    public bool Recovers { get; private init; }

    public bool TakesTransactions => Settings.Replica.Propose != ProposePolicy.Never;

    public static CommitteeFile ReadCommittee(string directory, NodeSettings settings, out ValidatorId self)
    {
        var file = CommitteeFile.Read(Path.GetFullPath(Path.Combine(directory, settings.CommitteePath)));
        self = NodeSettings.Require(settings.Validator, "validator").GetValueOrDefault();
        return self.Value < file.Committee.Size
            ? file
            : throw new InvalidDataException(
                $"this is validator {self}, but the committee file has members 0 to {file.Committee.Size - 1}");
    }

    public static NodeSetup Read(string directory, NodeSettings settings, bool recovers = false)
    {
        CommitteeFile file = ReadCommittee(directory, settings, out ValidatorId self);
        if (settings.Replica.MaxTimeout < settings.Replica.Timeout)
            throw new InvalidDataException("max_timeout is below timeout; raise it");
        if (settings.Replica.Propose != ProposePolicy.Never && !file.Committee.MayLead.Contains(self)
            && settings.Replica.ProposeRate * file.Committee.Size < 0.5)
        {
            throw new InvalidDataException(
                "at this propose_rate a member that may not lead never proposes; raise it, or set propose to never");
        }
        if (recovers && !file.Committee.IsQuorum(file.Committee.Everyone - ValidatorSet.Of(self)))
        {
            throw new InvalidDataException(
                "--recover cannot finish, since the other members are no quorum without this one; put its log back, or start " +
                "a new committee");
        }

        return new NodeSetup(settings, file, self, NodeKeys.Read(directory, file, self), ClusterPlan.LogOf(directory))
        {
            Recovers = recovers,
        };
    }

    public TransportOptions ToTransportOptions()
    {
        PeerAddress[] peers = [.. File.Members.Select(member => new PeerAddress(member.Address.Resolve(), member.LinkKey))];
        var listen = Settings.PeerListen?.Resolve() ?? peers[Self.Value].Address;
        if (Array.FindIndex(peers, peer => peer.Address.AddressFamily != listen.AddressFamily) is >= 0 and int other)
        {
            throw new InvalidDataException(
                $"member {other} at {peers[other].Address} cannot be reached from {listen}; use IPv4 or IPv6 for all");
        }

        // Silence is measured against the timeout, so keep-alives must come well within it.
        var keepAlive =
            new TimeSpan(Math.Clamp(Settings.Replica.Timeout.Ticks / 3, TimeSpan.TicksPerMillisecond, TimeSpan.TicksPerSecond));
        Digest chainId = Committee.ChainId;
        return new TransportOptions
        {
            Self = Self.Value,
            Listen = listen,
            Peers = peers,
            Key = Keys.Link,
            ChainId = [.. chainId],
            WireVersion = WireFormat.Version,
            MaxControlFrameBytes = WireFormat.MaxControlMessageBytes,
            MaxBulkFrameBytes = PayloadPrefix.Bytes + Committee.Rules.MaxPayloadBytes,
            BulkQueueBytes = 2 * Committee.BudgetBytes,
            ControlWindowBytes = Math.Min(1 << 20, Settings.WindowBytes),
            BulkWindowBytes = Settings.WindowBytes,
            KeepAlive = keepAlive,
            Offload = Settings.UdpOffload,
        };
    }
}
