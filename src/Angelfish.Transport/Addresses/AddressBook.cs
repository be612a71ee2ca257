using System.Net;
using Angelfish.Runtime;

namespace Angelfish.Transport;

/// <summary>What the address book tells a transport. It calls from any thread but a loop's, one call at a time.</summary>
internal interface IAddressListener
{
    /// <summary>All the addresses at which the peer is to be dialled from now on.</summary>
    void OnAddresses(int peer, IPEndPoint[] addresses);

    /// <exception cref="IOException">It cannot listen there, and stays where it is.</exception>
    void MoveTo(IPEndPoint listen);
}

/// <summary>
/// Where each member is. A name keeps its last answer while its look-ups fail, so a broken resolver costs no link that an
/// old address can still make.
/// </summary>
internal sealed class AddressBook : IDisposable
{
    private readonly Lock _gate = new();
    private readonly TransportOptions _options;
    private readonly Logger _logger;
    private readonly IAddressListener _listener;
    private readonly Entry[] _entries;
    private readonly Name? _ownName;
    private readonly Worker _asker;
    private bool _hasSaidOutOfReach;
    private bool _isDisposed;

    /// <summary>The listener hears at once of the addresses that need no look-up.</summary>
    public AddressBook(TransportOptions options, Logger logger, IAddressListener listener)
    {
        (_options, _logger, _listener, Listen) = (options, logger, listener, options.Listen);
        _entries =
        [
            .. options.Peers.Select((peer, id) => peer.Name is string name
                ? new Entry(new Name(name, options, answer => OnAnswer(id, answer), fault => Warn(id, fault)), [])
                : new Entry(null, [peer.Address.Address])),
        ];
        if (options.ListenName is string own && !OwnAddress.IsEvery(Listen.Address))
            _ownName = new Name(own, options, OnOwnAnswer, fault => Warn(options.Self, fault));
        PublishAll();
        _asker = new Worker("names", RefreshWanted, failure => Environment.FailFast(failure.Message, failure));
    }

    /// <summary>Where we listen, which moves with our own name until this is disposed of.</summary>
    public IPEndPoint Listen { get; private set; }

    /// <summary>Like <see cref="RefreshAsync"/>, for a loop: it neither blocks nor allocates.</summary>
    public void Refresh(int peer)
    {
        _entries[peer].IsWanted = true;
        _asker.Wake();
    }

    /// <summary>Before each dial. The link may be missing because we have moved, so our own name is looked up too.</summary>
    public Task RefreshAsync(int peer)
    {
        _ = _ownName?.RefreshAsync();
        return _entries[peer].Name?.RefreshAsync() ?? Task.CompletedTask;
    }

    /// <summary>It does not wait for look-ups, whose answers are then ignored.</summary>
    public void Dispose()
    {
        lock (_gate)
            _isDisposed = true;
        _asker.Dispose();
    }

    private void RefreshWanted()
    {
        for (int peer = 0; peer < _entries.Length; peer++)
        {
            if (Interlocked.Exchange(ref _entries[peer].IsWanted, false))
                _ = RefreshAsync(peer);
        }
    }

    private void OnAnswer(int peer, IPAddress[] addresses)
    {
        lock (_gate)
        {
            if (_isDisposed)
                return;
            string list = string.Join<IPAddress>(", ", addresses.Take(Name.MostAddresses));
            _logger.Debug($"validator {peer}'s name {_options.Peers[peer].Name} has the addresses {list}");

            // Servers shuffle their answers, and a dialler that takes them in turn could then miss one for long.
            if (!addresses.ToHashSet().SetEquals(_entries[peer].Known))
                _entries[peer].Known = addresses;
            Publish(peer);
        }
    }

    private void OnOwnAnswer(IPAddress[] addresses)
    {
        lock (_gate)
        {
            if (_isDisposed || addresses.Contains(Listen.Address) || OwnAddress.Among(addresses) is not IPAddress own)
                return;
            try
            {
                var moved = new IPEndPoint(own, Listen.Port);
                _listener.MoveTo(moved);
                Listen = moved;
                _logger.Info($"our name {_options.ListenName} has moved, so we listen for peers on {moved.ToString()}");
                PublishAll();
            }
            catch (IOException error)
            {
                Warn(_options.Self, $"its name has moved, and we {error.Message}");
            }
        }
    }

    private void PublishAll()
    {
        for (int peer = 0; peer < _entries.Length; peer++)
            Publish(peer);
    }

    private void Publish(int peer)
    {
        (Entry entry, IPAddress from, int port) = (_entries[peer], Listen.Address, _options.Peers[peer].Address.Port);
        IPEndPoint[] usable =
        [
            .. entry.Known.Where(address => OwnAddress.Reaches(from, address)).Take(Name.MostAddresses)
                .Select(address => new IPEndPoint(address, port)),
        ];
        if (usable.Length == 0 && entry.Known is [IPAddress other, ..] && peer != _options.Self)
        {
            Warn(peer, $"{other} cannot be reached from {Listen}; set peer_listen to [::]:{Listen.Port} to use both IPv4 " +
                "and IPv6");
        }

        if (!_hasSaidOutOfReach && peer != _options.Self && OwnAddress.IsOutOfReach(from, usable.Select(each => each.Address)))
        {
            _hasSaidOutOfReach = true;
            _logger.Warn($"peers on other machines cannot reach {Listen.ToString()}; set peer_listen");
        }

        if (!usable.SequenceEqual(entry.Published))
            _listener.OnAddresses(peer, entry.Published = usable);
    }

    private void Warn(int id, string fault)
    {
        lock (_gate)
        {
            if (_isDisposed || !_entries[id].Warnings.Allows(Clock.Now))
                return;
            PeerAddress peer = _options.Peers[id];
            string host = peer.Name ?? peer.Address.Address.ToString();
            if (id == _options.Self)
                _logger.Warn($"this validator is {_options.ListenName}, but {fault}");
            else
                _logger.Warn($"no link with validator {id} at {host} port {peer.Address.Port}: {fault}");
        }
    }

    private sealed class Entry(Name? name, IPAddress[] known)
    {
        public readonly Name? Name = name;
        public IPAddress[] Known = known;
        public IPEndPoint[] Published = [];
        public bool IsWanted;
        public Throttle Warnings;
    }
}
