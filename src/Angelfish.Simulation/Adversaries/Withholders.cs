namespace Angelfish.Simulation;

/// <summary>Keeps its links alive and says nothing, so nobody may time out on it at once.</summary>
internal sealed class Silent(VirtualCluster cluster, VirtualValidator self) : Adversary(cluster, self)
{
    public override void Intercept(Envelope envelope) => envelope.IsDropped = true;
}

/// <summary>Sends each kind of message to only some validators, chosen anew in each round.</summary>
internal sealed class SelectiveSender(VirtualCluster cluster, VirtualValidator self) : Adversary(cluster, self)
{
    private readonly Dictionary<(Round?, MessageKind, Tag?), ValidatorSet> _chosen = [];

    public override void Intercept(Envelope envelope)
    {
        (Round?, MessageKind, Tag?) occasion = (Self.Replica?.Round, envelope.Kind, Said(envelope)?.Kind);
        if (!_chosen.TryGetValue(occasion, out ValidatorSet chosen))
            _chosen[occasion] = chosen = SomeValidators() | SomeValidators();
        envelope.IsDropped = !chosen.Contains(envelope.To);
    }
}

/// <summary>Gives payloads, its own or others', to just enough validators for a certificate, and never to the rest.</summary>
internal sealed class PayloadWithholder : Adversary
{
    private readonly ValidatorSet _served;

    public PayloadWithholder(VirtualCluster cluster, VirtualValidator self)
        : base(cluster, self)
    {
        _served = ValidatorSet.Of(self.Id);
        while (!cluster.Committee.IsQuorum(_served))
            _served |= ValidatorSet.Of(new ValidatorId(Random.Next(cluster.Committee.Size)));
    }

    public override void Intercept(Envelope envelope) =>
        envelope.IsDropped = envelope.Kind == MessageKind.Payload && !_served.Contains(envelope.To);
}

/// <summary>
/// Never signs an echo, nor a vote where it need not, and shows them to some validators only. Those deliver on unanimity and
/// commit, with no signature to pass on.
/// </summary>
internal sealed class UnsignedEchoes(VirtualCluster cluster, VirtualValidator self) : Adversary(cluster, self)
{
    public override void Intercept(Envelope envelope)
    {
        if (envelope.Message is [(byte)MessageKind.Certificate, (byte)CertificateKind.Vertex, ..])
            envelope.IsDropped = true;
        if (Said(envelope) is not Statement said
            || !(said.Kind == Tag.Echo || (said.Kind == Tag.Vote && Cluster.Committee.HasUnsignedVotes)))
        {
            return;
        }

        envelope.Message = Unsigned(said);
        envelope.IsDropped = said.Round.Value % 8 >= 6 && Random.Next(2) == 0;
    }
}
