using System.Net;

namespace Angelfish.Node;

/// <summary>All that a validator reads from its directory before it starts, checked against itself.</summary>
/// <param name="Founder">Its index in the first committee, or null if it joined later.</param>
internal sealed record NodeSetup(NodeSettings Settings, EpochFiles Epochs, ValidatorId? Founder, KeyRing Ring, LogFiles Log)
{
    private (HostAndPort Name, IPEndPoint Address)? _listen;

    /// <summary>That of the first epoch, from which the log leads to the present one.</summary>
    public CommitteeFile File => Epochs.Given.First;

    public Committee Committee => File.Committee;

    /// <summary>Its seat in the first epoch.</summary>
    public ValidatorId Self => Founder ?? new ValidatorId(Committee.Size);

    public LogOwner Owner => OwnerOf(Committee, Founder, Ring);

    /// <summary>Whether the operator has said that the log may lack something that was signed.</summary>
    public bool Recovers { get; private init; }

    /// <summary>Null if the client and HTTP ports are plain.</summary>
    public TlsPaths? Tls { get; private init; }

    public bool TakesTransactions => Settings.Replica.Propose != ProposePolicy.Never;

    /// <summary>A log keeps its owner for life. One that joined later has a number from its first key, and no index.</summary>
    public static LogOwner OwnerOf(Committee first, ValidatorId? founder, KeyRing ring) =>
        LogOwner.Of(first, founder ?? new ValidatorId(0x8000 | BitConverter.ToUInt16(ring.Entries[0].LinkKey.AsSpan(^2))));

    public static EpochFiles ReadCommittee(string directory, NodeSettings settings, out ValidatorId? founder)
    {
        var given = CommitteeFile.Load(Path.GetFullPath(Path.Combine(directory, settings.CommitteePath)));
        founder = settings.Validator ?? FindSelf(Path.Combine(directory, MemberEntry.FileName), given);
        return founder is not ValidatorId self || self.Value < given.First.Committee.Size
            ? new EpochFiles(directory, given)
            : throw new InvalidDataException(
                $"this is validator {self}, but the committee file has members 0 to {given.First.Committee.Size - 1}");
    }

    public static NodeSetup Read(string directory, NodeSettings settings, bool recovers = false)
    {
        EpochFiles epochs = ReadCommittee(directory, settings, out ValidatorId? founder);
        if (settings.Replica.MaxTimeout < settings.Replica.Timeout)
            throw new InvalidDataException("max_timeout is below timeout; raise it");
        Committee committee = (recovers || settings.Replica.Propose == ProposePolicy.Never
            ? epochs.ReadPresent()
            : epochs.Given).Committee;
        var known = KeyRing.ReadPublic(directory, epochs.Given.First, founder);
        known.RequireToFit(epochs.Given);
        var self = ValidatorSet.Of(
            committee.Members.Index().Where(each => known.Holds(each.Item)).Select(each => new ValidatorId(each.Index)));
        if (settings.Replica.Propose == ProposePolicy.Never && committee.Epoch == 0 && !(committee.MayLead & self).IsEmpty)
        {
            throw new InvalidDataException(
                $"propose is \"never\", but the committee lets validator {founder} lead; set its may_lead to false");
        }
        if (settings.Replica.Propose != ProposePolicy.Never && !committee.MayLead.Covers(self)
            && settings.Replica.ProposeRate * committee.Size < 0.5)
        {
            throw new InvalidDataException(
                "at this propose_rate a member that may not lead never proposes; raise it, or set propose to never");
        }
        if (recovers && !committee.IsQuorum(committee.Everyone - self))
        {
            throw new InvalidDataException(
                "--recover cannot finish, since the other members are no quorum without this one; put its log back, or start " +
                "a new committee");
        }

        return new(settings, epochs, founder, KeyRing.Read(directory, epochs.Given.First, founder), NodeFiles.LogOf(directory))
        {
            Recovers = recovers,
            Tls = TlsPaths.Of(directory, settings),
        };
    }

    public KeyRing ReadKeys() => KeyRing.Read(Epochs.Directory, File, Founder);

    public HostAndPort AddressOf(Member member) =>
        Settings.PeerAddresses.GetValueOrDefault(MemberEntry.AddressOf(member)) ?? MemberEntry.AddressOf(member);

    /// <summary>The hello has the first committee's version for ever, as it has its id, so that all epochs can link.</summary>
    public TransportOptions ToTransportOptions(LinkPlan plan)
    {
        // The transport follows our name in the committee file. Any other peer_listen is taken at its word.
        PeerAddress[] peers =
            [.. plan.Members.Select(member => PeerAt(AddressOf(member), member.LinkKey) with { Rank = RankOf(member) })];
        int self = plan.PeerOf(plan.Self);
        HostAndPort listen = Settings.PeerListen ?? AddressOf(plan.Members[self]);
        string? ownName = listen.Host == peers[self].Name ? listen.Host : null;

        // Silence is measured against the timeout, so keep-alives must come well within it.
        var keepAlive =
            new TimeSpan(Math.Clamp(Settings.Replica.Timeout.Ticks / 3, TimeSpan.TicksPerMillisecond, TimeSpan.TicksPerSecond));
        Digest chainId = Committee.ChainId;
        return new TransportOptions
        {
            Kind = Settings.Transport,
            Self = self,
            Listen = ownName is null ? Resolve(listen) : new IPEndPoint(IPAddress.None, listen.Port),
            ListenName = ownName,
            Peers = peers,
            Key = plan.Key,
            ChainId = [.. chainId],
            WireVersion = (ushort)Committee.Rules.Version,
            MaxControlFrameBytes = WireFormat.MaxControlMessageBytes,
            MaxBulkFrameBytes = PayloadPrefix.ParcelBytes + plan.Roomiest.Rules.MaxPayloadBytes,
            BulkQueueBytes = 2 * plan.Roomiest.BudgetBytes,
            ControlWindowBytes = Math.Min(1 << 20, Settings.WindowBytes),
            BulkWindowBytes = Settings.WindowBytes,
            KeepAlive = keepAlive,
            Offload = Settings.UdpOffload,
            MaxDatagramBytes = Settings.MaxDatagramBytes,
        };
    }

    /// <summary>A founder's is its first index, as in release 0.1.0. All others share the next.</summary>
    private int RankOf(Member member) =>
        Committee.Members.TakeWhile(founder => !founder.LinkKey.AsSpan().SequenceEqual(member.LinkKey)).Count();

    /// <summary>Once for each address, so that a failing resolver cannot end a validator that links again.</summary>
    private IPEndPoint Resolve(HostAndPort listen) =>
        (_listen = _listen?.Name == listen ? _listen : (listen, listen.Resolve())).Value.Address;

    private static ValidatorId? FindSelf(string memberPath, CommitteeFile given)
    {
        if (!Disk.Exists(memberPath))
            throw new InvalidDataException($"\"validator\" is not set; add it to {NodeSettings.FileName}");
        byte[] key = [.. MemberEntry.Read(memberPath).SigningKey.Bytes];
        int IndexIn(Committee committee) => committee.Members.ToList().FindIndex(member => member.SigningKey.SequenceEqual(key));
        return IndexIn(given.First.Committee) is >= 0 and int id ? new ValidatorId(id)
            : Enumerable.Range(1, given.Lineage.Count).Select(epoch => given.Lineage[epoch]).Append(given.Committee)
                .Any(committee => IndexIn(committee) >= 0) ? null
            : throw new InvalidDataException(
                $"the committee file does not have the member in {memberPath}; make it again with that file");
    }

    private static PeerAddress PeerAt(HostAndPort address, byte[] linkKey) =>
        IPAddress.TryParse(address.Host, out IPAddress? literal)
            ? new(new IPEndPoint(literal, address.Port), linkKey)
            : new(new IPEndPoint(IPAddress.None, address.Port), linkKey) { Name = address.Host };
}
