using Angelfish.Runtime;

namespace Angelfish.Transport.Ngtcp2;

/// <summary>
/// When one loop dials its peers. Whichever side lacks a link dials, so a validator that restarts is back at once. So does a side
/// whose link is in doubt, which stays until the new one has proved better.
/// </summary>
/// <param name="peers">Those after ourselves come first, so two members that start together seldom dial each other.</param>
internal sealed class Dialling(TransportOptions options, PeerPort port, int[] peers, ConnectionTable connections, Logger logger)
{
    /// <summary>Members that stall every handshake then come some 30 s behind one whose link has just broken.</summary>
    private const int BackOffWeight = 16;

    private readonly DialWindow _window = new();
    private readonly List<int> _due = new(peers.Length);

    /// <summary>Returns when to look again.</summary>
    public TimeSpan Run(TimeSpan now)
    {
        TimeSpan deadline = Clock.Never;
        _due.Clear();
        foreach (int id in peers)
            deadline = Clock.Earlier(deadline, KeepLinked(id, now));
        while (_due.Count > 0 && _window.OpensAt(now) <= now)
            deadline = Clock.Earlier(deadline, Dial(TakeNextDue(), now));
        return _due.Count > 0 ? Clock.Earlier(deadline, _window.OpensAt(now)) : deadline;
    }

    public void OnLinked(int id)
    {
        port.Peers[id].Dial = null;
        _window.OnLinked(id);
    }

    public void OnFailed(int id, Connection dial, TimeSpan now)
    {
        Peer peer = port.Peers[id];
        bool isLate = dial.Closing == CloseCode.NoHello || dial.State.End == ConnectionEnd.TimedOut;
        _window.OnFailed(id, wasTooSlow: isLate && dial.State.PacketsReceived > 0);
        peer.Turn += peer.Link is null || peer.IsReplacing ? 1 : 0;
        (peer.Dial, peer.IsReplacing) = (null, false);
        BackOff(peer, now);
    }

    public void BackOff(Peer peer, TimeSpan now) =>
        (peer.DialAt, peer.BackOff) = (now + peer.BackOff, Clock.Earlier(2 * peer.BackOff, options.LongestBackOff));

    /// <summary>Returns when to look at the peer again.</summary>
    private TimeSpan KeepLinked(int id, TimeSpan now)
    {
        Peer peer = port.Peers[id];
        if (peer.Link is not Connection link)
            return KeepDialling(id, now);
        if (now >= link.QuietUntil || now >= peer.Progress.DoubtfulAt)
            peer.Progress.Observe(link.State, now);
        if (peer.Progress.DoubtfulAt is var doubtfulAt && now < doubtfulAt)
        {
            // A peer that was only slow answers on the old link before it can finish a handshake.
            if (peer.IsReplacing)
                AbandonDial(id, "its link has recovered", now);
            else if (peer.Dial?.State.Peer == Connection.NoPeer)
                AbandonDial(id, "its own dial was quicker", now);
            return doubtfulAt;
        }

        if (now < peer.Progress.HopelessAt)
            return Clock.Earlier(peer.Progress.HopelessAt, KeepDialling(id, now));

        // Our dials may not get through to a peer behind a NAT, so this makes it dial.
        if (!link.IsOver)
            link.Closing = CloseCode.Stalled;
        return now;
    }

    private TimeSpan KeepDialling(int id, TimeSpan now)
    {
        Peer peer = port.Peers[id];
        NativeAddress[] addresses = peer.Addresses;
        if (addresses != peer.DialledAmong)
        {
            if (peer.Dial is Connection stale && stale.Remote.IndexIn(addresses) < 0)
                AbandonDial(id, "its name has moved", now);
            (peer.DialledAmong, peer.DialAt) = (addresses, now);
        }

        if (peer.Dial is not null)
            return Clock.Never;
        if (now < peer.DialAt)
            return peer.DialAt;
        _due.Add(id);
        return Clock.Never;
    }

    /// <summary>The one that has waited longest, but one that has failed often counts as having come later.</summary>
    private int TakeNextDue()
    {
        TimeSpan RankOf(int index) => port.Peers[_due[index]].DialAt + (BackOffWeight * port.Peers[_due[index]].BackOff);
        int best = 0;
        for (int i = 1; i < _due.Count; i++)
            best = RankOf(i) < RankOf(best) ? i : best;
        int id = _due[best];
        _due.RemoveAt(best);
        return id;
    }

    private TimeSpan Dial(int id, TimeSpan now)
    {
        Peer peer = port.Peers[id];
        NativeAddress[] addresses = peer.DialledAmong ?? [];
        port.AddressBook.Refresh(id);
        if (addresses.Length > 0)
        {
            peer.Turn %= addresses.Length;
            logger.Debug($"dialling validator {id} at {addresses[peer.Turn].Format(stackalloc char[64])}");
            peer.Dial = connections.Dial(id, addresses[peer.Turn], now);
            peer.Dial?.Greet(port.Hello);
        }

        peer.IsReplacing = peer.Dial is not null && peer.Link is not null;
        if (peer.Dial is null)
            BackOff(peer, now);
        else
            _window.OnStarted(id, now);
        return peer.Dial is null ? peer.DialAt : Clock.Never;
    }

    /// <summary>Nothing more of its handshake is written, so the peer never takes it for a link.</summary>
    private void AbandonDial(int id, string cause, TimeSpan now)
    {
        Peer peer = port.Peers[id];
        if (peer.Dial is Connection dial)
        {
            logger.Debug($"no longer dialling validator {id}: {cause}");
            dial.Closing = CloseCode.Duplicate;
            connections.Close(dial, now);
            _window.OnFailed(id, wasTooSlow: false);
        }
        (peer.Dial, peer.IsReplacing) = (null, false);
    }
}
