namespace Angelfish.Simulation;

/// <summary>
/// Helps one honest validator alone over the edge. From the moment that a header names a next committee, only that one hears
/// from it: its votes, its echoes, its end and the handover. The others get nothing, not even when it leads.
/// </summary>
internal sealed class Strander(VirtualCluster cluster, VirtualValidator self) : Adversary(cluster, self)
{
    private Round? _changeIn;

    public override void OnReceiving(ValidatorId sender, byte[] message)
    {
        if (message[0] == (byte)MessageKind.Header && !Allies.Contains(sender) && !new Header(message).NextCommittee.IsEmpty)
            _changeIn ??= new Header(message).Slot.Round;
    }

    public override void Intercept(Envelope envelope)
    {
        if (_changeIn is Round round && !(Said(envelope) is { Kind: Tag.Echo } echo && echo.Round <= round))
            envelope.IsDropped = envelope.To != Honest[round.Value % Honest.Length].Id && !Allies.Contains(envelope.To);
    }
}

/// <summary>
/// Lies about epochs. It says that it is anywhere, holds any handovers and any file, and is ready or lags far behind. It
/// sends its messages, and the signed ones of the epoch before, under the wrong epoch.
/// </summary>
internal sealed class TwoEpochs(VirtualCluster cluster, VirtualValidator self) : Adversary(cluster, self)
{
    private readonly List<byte[]> _signed = [];

    private List<byte[]> Before => Cluster.Committee.Epoch > 0
        && Array.Find(Cluster.Epochs[(int)Cluster.Committee.Epoch - 1].Validators, seat => seat.Body == Self.Body)?.Adversary
            is TwoEpochs earlier
            ? earlier._signed
            : _signed;

    public override void OnReceiving(ValidatorId sender, byte[] message)
    {
        if (message[0] == (byte)MessageKind.Certificate)
            _signed.Add(message);
    }

    public override void Intercept(Envelope envelope)
    {
        if (envelope.Kind == MessageKind.Presence && Random.Next(2) == 0)
            envelope.Message = Lie(envelope.To);
        if (envelope.Kind is MessageKind.Share or MessageKind.LightEcho && envelope.To == Honest[0].Id)
            _signed.Add(envelope.Message);

        // Its own transactions under a second name would be no fault of the protocol's.
        if (envelope.Kind is not (MessageKind.Header or MessageKind.Payload) && Random.Next(8) == 0)
            envelope.Epoch = Math.Max(0, envelope.Epoch + Random.Pick(-1, 1, 1000));
    }

    protected override void OnRound(Round round)
    {
        for (int i = 0; i < 3 && Before.Count > 0; i++)
            SendToHonest(Before[^(1 + Random.Next(Math.Min(Before.Count, 30)))]);
        ValidatorId peer = Cluster.IdOf(Random.Pick<VirtualValidator>(Cluster.Machines).Id);
        if (round.Value % 4 == 0)
            Send(peer, Lie(peer));
    }

    private byte[] Lie(ValidatorId peer)
    {
        long epoch = Math.Max(0, Cluster.Committee.Epoch + Random.Pick(-1, 0, 0, 1, 1000));
        Digest prepared = Cluster.Machines[Cluster.MachineAt(peer).Value].Prepared?.EpochId ?? default;
        var presence = new Presence(epoch, epoch + Random.Next(2), prepared, CanSign: true, Random.Pick(0, 1L << 40));
        return [.. presence.Write(new WireWriter(0))];
    }
}
