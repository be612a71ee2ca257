using Angelfish.Runtime;

namespace Angelfish.Transport;

/// <summary>The two streams of a link. Control is served first, so that a vote never waits behind a payload.</summary>
internal enum Lane
{
    Control,
    Bulk,
}

/// <summary>
/// Authenticated links to the other members, which are numbered as in the committee. Frames of one lane arrive in
/// order and whole. They are lost when the link breaks, and dropped while it is down or its queue is full.
/// </summary>
internal interface ITransport : IRole, IDisposable
{
    /// <summary>While set, peers get no more flow-control credit, so they can send at most one window more.</summary>
    bool IsPaused { get; set; }

    long DroppedFrames { get; }

    /// <summary>If not, it hears only frames, and knows no round trip.</summary>
    bool SeesPackets => true;

    /// <summary>The bytes for the peer that it has not taken yet. Any thread may ask.</summary>
    long QueuedBytes(int peer);

    /// <summary>How large the link's datagrams have grown, or 0 if that is not known. Any thread may ask.</summary>
    int DatagramBytes(int peer) => 0;

    /// <summary>Queues a buffer from <see cref="Frame.Rent"/> for a peer of this loop. The caller keeps its reference.</summary>
    void Send(int peer, Lane lane, PooledBuffer frame);

    /// <summary>When an authentic packet last came from the peer. Any thread may ask.</summary>
    TimeSpan LastHeard(int peer);

    /// <summary>The shortest round trip that the link has shown, or a long one if none. Any thread may ask.</summary>
    TimeSpan RoundTrip(int peer);
}

/// <summary>A loop that runs some of the links, and who hears of them there.</summary>
internal readonly record struct LinkLoop(EventLoop Loop, ILinkListener Listener);

internal interface ILinkListener
{
    void OnLinkUp(int peer);

    void OnLinkDown(int peer);

    /// <summary>
    /// Until this time the peer gets no more flow-control credit, because it has used up its share of us. Any thread
    /// may ask.
    /// </summary>
    TimeSpan ThrottledUntil(int peer) => TimeSpan.Zero;

    /// <summary>Hands over a frame's body, which the listener must release.</summary>
    void OnFrame(int peer, Lane lane, PooledBuffer body);
}
