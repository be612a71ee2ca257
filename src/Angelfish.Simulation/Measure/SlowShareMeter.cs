namespace Angelfish.Simulation;

/// <summary>
/// Notes, at each validator that is not slow, whose bare votes and certified vertices are the first quorum of each
/// round.
/// </summary>
internal sealed class SlowShareMeter : Observer
{
    private readonly VirtualCluster _cluster;
    private readonly ValidatorSet _slow;
    private readonly Dictionary<(ValidatorId Watcher, Round Round), ValidatorSet> _first = [];
    private readonly Certificate _certificate;

    public SlowShareMeter(VirtualCluster cluster, int slow)
    {
        (_cluster, _certificate) = (cluster, new Certificate(cluster.Committee));
        _slow = VirtualValidator.SetOf(cluster.Validators[^slow..]);
        cluster.Observers.Add(this);
        foreach (VirtualValidator watcher in cluster.Validators[..^slow])
            watcher.OnReceiving = (sender, message) => OnReceiving(watcher, sender, message);
    }

    public double? Share =>
        _first.Values.Where(set => _cluster.Committee.IsQuorum(set)).Average(set => (double?)(set & _slow).Count / _slow.Count);

    public override void OnLogged(VirtualValidator validator, RecordKind kind, byte[] record, LogPosition at)
    {
        var reader = new WireReader(record);
        if (kind == RecordKind.Unanimous)
            Count(validator, Statement.Read(ref reader, _cluster.Committee).Slot);
        else if (kind == RecordKind.Message && _certificate.TryRead(record) && _certificate.Kind == CertificateKind.Vertex)
            Count(validator, _certificate.Statement.Slot);
    }

    private void OnReceiving(VirtualValidator watcher, ValidatorId sender, byte[] message)
    {
        if (message is [(byte)MessageKind.Share, (byte)Tag.Vote, ..]
            && Protocol.Share.TryRead(message, _cluster.Committee, out Share vote)
            && !vote.Statement.Announces)
        {
            Count(watcher, new Slot(vote.Statement.Round, sender));
        }
    }

    private void Count(VirtualValidator watcher, Slot slot)
    {
        ValidatorSet first = _first.GetValueOrDefault((watcher.Id, slot.Round));
        if (!_slow.Contains(watcher.Id) && !_cluster.Committee.IsQuorum(first))
            _first[(watcher.Id, slot.Round)] = first | ValidatorSet.Of(slot.Author);
    }
}
