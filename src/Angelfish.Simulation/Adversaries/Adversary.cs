namespace Angelfish.Simulation;

/// <summary>
/// A Byzantine validator: the honest state machine, with all that it sends passing through here. It sees every header
/// and signs with its own key alone.
/// </summary>
internal abstract class Adversary(VirtualCluster cluster, VirtualValidator self)
{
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
    ];

    protected VirtualCluster Cluster => cluster;

    protected VirtualValidator Self => self;

    protected Random Random => cluster.Random;

    public abstract void Intercept(Envelope envelope);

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

    protected void Send(ValidatorId recipient, byte[] message) => cluster.Network.Inject(self.Id, recipient, message);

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
