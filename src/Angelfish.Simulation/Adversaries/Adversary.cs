namespace Angelfish.Simulation;

/// <summary>
/// A Byzantine validator: the honest state machine, with all that it sends passing through here. It sees every header
/// and signs with its own key, or with an ally's.
/// </summary>
internal abstract class Adversary(VirtualCluster cluster, VirtualValidator self)
{
    private Round _round = cluster.Committee.Start;

    public static IReadOnlyList<(string Name, Func<VirtualCluster, VirtualValidator, Adversary> Create)> All { get; } =
    [
        ("twins", (cluster, self) => new Twins(cluster, self)),
        ("equivocator", (cluster, self) => new Equivocator(cluster, self)),
        ("selective-sender", (cluster, self) => new SelectiveSender(cluster, self)),
        ("payload-withholder", (cluster, self) => new PayloadWithholder(cluster, self)),
        ("bad-shares", (cluster, self) => new BadShares(cluster, self)),
        ("unsigned-echoes", (cluster, self) => new UnsignedEchoes(cluster, self)),
        ("lying-votes", (cluster, self) => new LyingVotes(cluster, self)),
        ("forged-proofs", (cluster, self) => new ForgedProofs(cluster, self)),
        ("flooder", (cluster, self) => new Flooder(cluster, self)),
        ("silent", (cluster, self) => new Silent(cluster, self)),
        ("slow-disk", (cluster, self) => new SlowDisk(cluster, self)),
        ("late-echoes", (cluster, self) => new LateEchoes(cluster, self)),
        ("late-leader", (cluster, self) => new LateLeader(cluster, self)),
        ("old-slots", (cluster, self) => new OldSlots(cluster, self)),
        ("hidden-edges", (cluster, self) => new HiddenEdges(cluster, self)),
        ("vote-relay", (cluster, self) => new VoteRelay(cluster, self)),
        ("wrong-kinds", (cluster, self) => new WrongKinds(cluster, self)),
        ("lying-server", (cluster, self) => new LyingServer(cluster, self)),
        ("replayer", (cluster, self) => new Replayer(cluster, self)),
        ("greedy", (cluster, self) => new Greedy(cluster, self)),
        ("censoring-leader", (cluster, self) => new CensoringLeader(cluster, self)),
        ("invented-labels", (cluster, self) => new InventedLabels(cluster, self)),
        ("selective-origin", (cluster, self) => new SelectiveOrigin(cluster, self)),
        ("framing-echoer", (cluster, self) => new FramingEchoer(cluster, self)),
        ("mischief", (cluster, self) => new Mischief(cluster, self)),
    ];

    /// <summary>These attack a change of committee, and do nothing without one.</summary>
    public static IReadOnlyList<(string Name, Func<VirtualCluster, VirtualValidator, Adversary> Create)> OfChanges { get; } =
    [
        ("forged-changes", (cluster, self) => new ForgedChanges(cluster, self)),
        ("late-approvals", (cluster, self) => new LateApprovals(cluster, self)),
        ("strander", (cluster, self) => new Strander(cluster, self)),
        ("two-epochs", (cluster, self) => new TwoEpochs(cluster, self)),
    ];

    /// <summary>Whether a measured run gives it transactions, as it gives the honest validators.</summary>
    public virtual bool ProposesLoad => true;

    protected VirtualCluster Cluster => cluster;

    protected VirtualValidator Self => self;

    protected Random Random => cluster.Random;

    protected ReplicaSettings Settings => cluster.Options.Settings(self.Body.Id.Value);

    protected ValidatorSet Peers => cluster.Committee.Everyone - ValidatorSet.Of(self.Id);

    /// <summary>This and <see cref="Allies"/> may be used once all adversaries are made.</summary>
    protected VirtualValidator[] Honest => field ??= [.. cluster.Validators.Where(validator => validator.Adversary is null)];

    /// <summary>All Byzantine validators, with this one.</summary>
    protected ValidatorSet Allies => field = field.IsEmpty ? cluster.Committee.Everyone - VirtualValidator.SetOf(Honest) : field;

    /// <summary>The first round of its epoch.</summary>
    protected Round First => cluster.Committee.Start + 1;

    /// <summary>The position before its epoch's first commit.</summary>
    protected Position Origin => new(cluster.Committee.Start, 0);

    private Func<VirtualCluster, VirtualValidator, Adversary>? Plan { get; set; }

    /// <summary>A spare has no seat to misuse until it joins. Twins stay the two processes that they are.</summary>
    public static Adversary Create(string name, VirtualCluster cluster, VirtualValidator self)
    {
        var plan = All.Concat(OfChanges).Single(each => each.Name == name).Create;
        Adversary adversary = self.Id.Value < cluster.Committee.Size ? plan(cluster, self) : new Bystander(cluster, self);
        adversary.Plan = name == "twins" ? null : plan;
        return adversary;
    }

    /// <summary>What its machine runs in a later epoch.</summary>
    public virtual Adversary Again(VirtualCluster epoch, VirtualValidator seat) =>
        Plan?.Invoke(epoch, seat) ?? new Bystander(epoch, seat);

    /// <summary>
    /// Whether <see cref="OnReceiving"/> is shown this. Of outsiders it sees the fetches, so that it can lie to them.
    /// </summary>
    public bool Understands(ValidatorId sender, long epoch, byte[] message) =>
        message[0] == (byte)MessageKind.Fetch
        || (epoch == cluster.Committee.Epoch && sender.Value < cluster.Committee.Size
            && !((MessageKind)message[0] is MessageKind.Header or MessageKind.Payload
                && new WireReader(message.AsSpan(1)).RoundOrGenesis() < First && epoch > 0));

    public static byte[] Unsigned(in Statement statement) =>
        new Share(statement, default).Write(new WireWriter(64), isLight: true).ToArray();

    public virtual void Intercept(Envelope envelope)
    {
    }

    public virtual void OnReceiving(ValidatorId sender, byte[] message)
    {
    }

    public void OnStepped(Round round)
    {
        for (_round = Round.Later(_round, round - Context.EchoRoundsAhead); _round < round;)
            OnRound(++_round);
    }

    public byte[] Signed(in Statement statement) =>
        new Share(statement, self.Signer.Sign(statement)).Write(new WireWriter(160)).ToArray();

    /// <summary>A certificate that has our signature alone, whoever it names.</summary>
    public byte[] CertificateOf(CertificateKind kind, in Statement statement, in ValidatorSet signers)
    {
        var certificate = new Certificate(cluster.Committee) { Signature = self.Signer.Sign(statement) };
        certificate.Reset(kind);
        certificate.Add(statement, signers);
        return certificate.Write(new WireWriter(200)).ToArray();
    }

    public Statement EchoOf(byte[] header) =>
        Statement.Echo(new Header(header).Slot, new Domain(cluster.Committee.ChainId).DigestOf(new Header(header)));

    /// <summary>Its state machine has entered this round, or has just passed it.</summary>
    protected virtual void OnRound(Round round)
    {
    }

    protected bool Leads(Round round) => cluster.Schedule.Leader(round, 0) == self.Id;

    protected void Send(ValidatorId recipient, byte[] message) => cluster.Inject(self.Id, recipient, message);

    protected void SendToHonest(byte[] message) => Array.ForEach(Honest, peer => Send(peer.Id, message));

    protected Statement? Said(Envelope envelope) =>
        envelope.Kind is MessageKind.Share or MessageKind.LightEcho
            && Share.TryRead(envelope.Message, cluster.Committee, out Share share)
            ? share.Statement
            : null;

    protected bool IsOwnHeader(Envelope envelope) =>
        envelope.Kind == MessageKind.Header && new Header(envelope.Message).Slot.Author == self.Id;

    protected ValidatorSet SomeValidators()
    {
        ValidatorSet some = default;
        foreach (ValidatorId validator in cluster.Committee.Everyone)
            some |= Random.Next(2) == 0 ? ValidatorSet.Of(validator) : default;
        return some;
    }
}
