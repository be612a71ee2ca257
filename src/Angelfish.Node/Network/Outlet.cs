namespace Angelfish.Node;

/// <summary>The way from consensus to its peers. It sends nothing until it is open, or once a change has failed.</summary>
internal sealed class Outlet : IDisposable
{
    private readonly Wiring _wiring;
    private readonly Links _links;
    private readonly Func<LinkSet, StoredSender> _newSender;

    /// <summary>A change starts threads, which would be pinned to a loop's core if that loop started them.</summary>
    private readonly Worker _changer;
    private readonly SemaphoreSlim _changed = new(0);
    private LinkPlan? _pending;

    public Outlet(Wiring wiring, Links links, Func<LinkSet, StoredSender> newSender, Action<Exception> onFailure)
    {
        (_wiring, _links, _newSender) = (wiring, links, newSender);
        _changer = new Worker("links", Change, onFailure);
    }

    public bool IsOpen => Stored is not null;

    /// <summary>Null while it is not open.</summary>
    public StoredSender? Stored { get; private set; }

    public LinkSet? Links => IsOpen ? _links.Present : null;

    /// <summary>For consensus, whose events and sends from then on all go by the new plan.</summary>
    public void Adopt(LinkPlan plan)
    {
        if (Links is LinkSet present && plan.IsMetBy(present.Plan))
            return;
        _pending = plan;
        if (!IsOpen)
            return;
        _changer.Wake();
        _changed.Wait();
    }

    /// <summary>No loop may be running.</summary>
    public void Open()
    {
        if (_pending is not LinkPlan plan)
            return;
        StoredSender? old = Stored;
        (_pending, Stored) = (null, null);
        old?.Dispose();
        Stored = _newSender(_links.Open(plan));
        old?.PassRequestsTo(Stored);
    }

    /// <summary>The frame is then the network's to release.</summary>
    public void Send(in ValidatorSet recipients, PooledBuffer frame) => _wiring.Send(IsOpen ? recipients : default, frame);

    public void Dispose()
    {
        _pending = null;
        _changer.Dispose();
        _changed.Dispose();
        Stored?.Dispose();
    }

    /// <summary>Consensus waits for it, so its own loop needs no holding.</summary>
    private void Change()
    {
        if (_pending is null)
            return;
        IDisposable[] holds =
            [.. _wiring.Network.Where(rings => rings.Loop != _wiring.Consensus).Select(rings => rings.Loop.Hold())];
        try
        {
            Open();
        }
        finally
        {
            Array.ForEach(holds, hold => hold.Dispose());
            _wiring.Consensus.Wake();
            _changed.Release();
        }
    }
}
