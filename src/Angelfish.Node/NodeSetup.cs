using System.Net;

namespace Angelfish.Node;

/// <summary>All that a validator reads from its directory before it starts, checked against itself.</summary>
internal sealed record NodeSetup(NodeSettings Settings, CommitteeFile File, ValidatorId Self, NodeKeys Keys, LogFiles Log)
{
    public Committee Committee => File.Committee;

    public LogOwner Owner => LogOwner.Of(Committee, Self);

    /// <summary>Whether the operator has said that the log may lack something that was signed.</summary>
    public bool Recovers { get; private init; }

    /// <summary>Null if the client and HTTP ports are plain.</summary>
    public TlsPaths? Tls { get; private init; }

    public bool TakesTransactions => Settings.Replica.Propose != ProposePolicy.Never;

    public static CommitteeFile ReadCommittee(string directory, NodeSettings settings, out ValidatorId self)
    {
        var file = CommitteeFile.Load(Path.GetFullPath(Path.Combine(directory, settings.CommitteePath)));
        self = settings.Validator ?? FindSelf(Path.Combine(directory, MemberEntry.FileName), file);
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

        return new NodeSetup(settings, file, self, NodeKeys.Read(directory, file, self), NodeFiles.LogOf(directory))
        {
            Recovers = recovers,
            Tls = TlsPaths.Of(directory, settings),
        };
    }

    public TransportOptions ToTransportOptions()
    {
        // The transport follows our name in the committee file. Any other peer_listen is taken at its word.
        PeerAddress[] peers = [.. File.Members.Select(AddressOf)];
        HostAndPort listen = Settings.PeerListen ?? File.Members[Self.Value].Address;
        string? ownName = listen.Host == peers[Self.Value].Name ? listen.Host : null;

        // Silence is measured against the timeout, so keep-alives must come well within it.
        var keepAlive =
            new TimeSpan(Math.Clamp(Settings.Replica.Timeout.Ticks / 3, TimeSpan.TicksPerMillisecond, TimeSpan.TicksPerSecond));
        Digest chainId = Committee.ChainId;
        return new TransportOptions
        {
            Kind = Settings.Transport,
            Self = Self.Value,
            Listen = ownName is null ? listen.Resolve() : new IPEndPoint(IPAddress.None, listen.Port),
            ListenName = ownName,
            Peers = peers,
            Key = Keys.Link,
            ChainId = [.. chainId],
            WireVersion = (ushort)Committee.Rules.Version,
            MaxControlFrameBytes = WireFormat.MaxControlMessageBytes,
            MaxBulkFrameBytes = PayloadPrefix.ParcelBytes + Committee.Rules.MaxPayloadBytes,
            BulkQueueBytes = 2 * Committee.BudgetBytes,
            ControlWindowBytes = Math.Min(1 << 20, Settings.WindowBytes),
            BulkWindowBytes = Settings.WindowBytes,
            KeepAlive = keepAlive,
            Offload = Settings.UdpOffload,
            MaxDatagramBytes = Settings.MaxDatagramBytes,
        };
    }

    private static ValidatorId FindSelf(string memberPath, CommitteeFile committee)
    {
        if (!Disk.Exists(memberPath))
            throw new InvalidDataException($"\"validator\" is not set; add it to {NodeSettings.FileName}");
        byte[] key = [.. MemberEntry.Read(memberPath).SigningKey.Bytes];
        return committee.Members.ToList().FindIndex(member => member.SigningKey.Bytes.SequenceEqual(key)) is >= 0 and int id
            ? new ValidatorId(id)
            : throw new InvalidDataException(
                $"the committee file does not have the member in {memberPath}; make it again with that file");
    }

    private static PeerAddress AddressOf(MemberEntry member) => IPAddress.TryParse(member.Address.Host, out IPAddress? literal)
        ? new(new IPEndPoint(literal, member.Address.Port), member.LinkKey)
        : new(new IPEndPoint(IPAddress.None, member.Address.Port), member.LinkKey) { Name = member.Address.Host };
}
