namespace Angelfish.Node;

/// <summary>
/// The way from consensus to its peers. From a change of plan until the new links are open, it sends nothing, since a seat may
/// have another holder now.
/// </summary>
internal sealed class Outlet : IDisposable
{
    private readonly Wiring _wiring;
    private readonly Links _links;
    private readonly Func<LinkSet, StoredSender> _newSender;
    private readonly Action _onRelinked;
    private readonly Worker _relinking;
    private LinkPlan? _pending;
    private StoredSender? _stored;
    private bool _hasOpened;

    /// <param name="onRelinked">Is called while no loop runs, when every link has gone.</param>
    public Outlet(
        Wiring wiring, Links links, Func<LinkSet, StoredSender> newSender, Action onRelinked, Action<Exception> onFailure)
    {
        (_wiring, _links, _newSender, _onRelinked) = (wiring, links, newSender, onRelinked);
        _relinking = new Worker("relink", Relink, onFailure);
    }

    public bool IsOpen => _pending is null && _hasOpened;

    /// <summary>Null while it is not open.</summary>
    public StoredSender? Stored => IsOpen ? _stored : null;

    public LinkSet? Links => IsOpen ? _links.Present : null;

    public void Adopt(LinkPlan plan)
    {
        if (Links is LinkSet present && plan.IsMetBy(present.Plan))
            return;
        Volatile.Write(ref _pending, plan);
        if (_hasOpened)
            _relinking.Wake();
    }

    /// <summary>No loop may be running.</summary>
    public void Open()
    {
        if (_pending is not LinkPlan plan)
            return;
        _stored?.Dispose();
        _stored = null;
        _stored = _newSender(_links.Open(plan));
        (_pending, _hasOpened) = (null, true);
    }

    /// <summary>The frame is then the network's to release.</summary>
    public void Send(in ValidatorSet recipients, PooledBuffer frame) => _wiring.Send(IsOpen ? recipients : default, frame);

    public void Dispose()
    {
        _hasOpened = false;
        _relinking.Dispose();
        _stored?.Dispose();
    }

    private void Relink()
    {
        if (Volatile.Read(ref _pending) is null || !_hasOpened)
            return;

        // Consensus goes first, so that the network loops still send what it gave them before the change.
        IDisposable[] holds = [.. _wiring.Loops.Prepend(_wiring.Consensus).Distinct().Select(loop => loop.Hold())];
        try
        {
            Open();
            _onRelinked();
        }
        finally
        {
            Array.ForEach(holds, hold => hold.Dispose());
        }
    }
}
