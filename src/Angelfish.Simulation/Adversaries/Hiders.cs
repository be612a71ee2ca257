namespace Angelfish.Simulation;

/// <summary>
/// Shows each of its vertices to just enough honest validators, and lets only the next honest leader certify it. The others
/// get an unsigned echo at most, and meet the vertex as an edge.
/// </summary>
internal sealed class HiddenEdges(VirtualCluster cluster, VirtualValidator self) : Adversary(cluster, self)
{
    public override void Intercept(Envelope envelope)
    {
        if (Allies.Contains(envelope.To))
            return;
        envelope.IsDropped = envelope.Message is [(byte)MessageKind.Certificate, (byte)CertificateKind.Vertex, ..];
        if (envelope.Kind == MessageKind.Header)
            envelope.IsDropped = !Shown(new Header(envelope.Message).Slot.Round).Contains(envelope.To);
        if (Said(envelope) is not { Kind: Tag.Echo } echo)
            return;
        bool isChosen = envelope.To == NextHonestLeader(echo.Round);
        envelope.Message = isChosen ? Signed(echo) : Unsigned(echo);
        envelope.IsDropped = !Allies.Contains(echo.Slot.Author) || (!isChosen && echo.Round.Value % 2 == 0);
    }

    private ValidatorId NextHonestLeader(Round round)
    {
        while (Allies.Contains(Cluster.Schedule.Leader(round + 1, 0)))
            round++;
        return Cluster.Schedule.Leader(round + 1, 0);
    }

    private ValidatorSet Shown(Round round)
    {
        int next = NextHonestLeader(round).Value;
        ValidatorSet shown = Allies;
        while (!Cluster.Committee.IsQuorum(shown))
            shown.Add(new ValidatorId(next++ % Cluster.Committee.Size));
        return shown;
    }
}

/// <summary>
/// Leaves its slots empty and fills them later: a third just above the floor, a third at the oldest round that is still
/// linked, and a third in bursts, as chains that one validator gets only an echo of.
/// </summary>
internal sealed class OldSlots(VirtualCluster cluster, VirtualValidator self) : Adversary(cluster, self)
{
    public override bool ProposesLoad => false;

    protected override void OnRound(Round round)
    {
        int depth = Cluster.Committee.Rules.GarbageDepth;
        if ((round - depth + 3).Value % 3 == 0)
            Fill(round - depth + 3, [], hiddenFrom: null);
        if ((round - (depth / 2) + 2).Value % 3 == 1)
            Fill(round - (depth / 2) + 2, [], hiddenFrom: null);
        int burst = Math.Max(4, depth / 4);
        if (round.Value % burst != 0)
            return;
        ValidatorId victim = Honest[(int)(round.Value / burst % Honest.Length)].Id;
        Edge[] top = [];
        for (Round old = round - burst - 2; old < round - 2; old++)
            top = old.Value % 3 == 2 ? Fill(old, top, victim) : top;
    }

    private Edge[] Fill(Round round, Edge[] edges, ValidatorId? hiddenFrom)
    {
        if (round < First || Leads(round))
            return edges;
        byte[] header = Header.Write(new WireWriter(0), new Slot(round, Self.Id), default, edges).Written.ToArray();
        Statement echo = EchoOf(header);
        byte[] bait = Unsigned(round.Value % 2 == 0 ? echo : Statement.Echo(echo.Slot, default));
        foreach (ValidatorId peer in Peers)
        {
            if (peer != hiddenFrom)
                Send(peer, header);
            Send(peer, peer != hiddenFrom ? Signed(echo) : bait);
        }
        return [new Edge(echo.Slot, echo.Digest)];
    }
}

/// <summary>Says nothing but certificates of votes, so that honest votes are known without being held.</summary>
internal sealed class VoteRelay(VirtualCluster cluster, VirtualValidator self) : Adversary(cluster, self)
{
    private readonly SeenShares _seen = new(cluster);

    public override void Intercept(Envelope envelope) => envelope.IsDropped = true;

    public override void OnReceiving(ValidatorId sender, byte[] message)
    {
        if (_seen.Note(sender, message) is not { Kind: Tag.Vote } vote || Allies.Contains(sender))
            return;
        CertificateKind kind = vote.Support > 0 ? CertificateKind.Commit : CertificateKind.Vote;
        if (_seen.Aggregate(kind, vote, signers: []) is byte[] certificate)
            SendToHonest(certificate);
    }
}
