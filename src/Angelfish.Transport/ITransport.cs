using Angelfish.Runtime;

namespace Angelfish.Transport;

/// <summary>The two streams of a link. Control is served first, so that a vote never waits behind a payload.</summary>
internal enum Lane
{
    Control,
    Bulk,
}

/// <summary>
/// Authenticated links to the other members, which are numbered as in the options. Frames of one lane arrive in
/// order and whole. They are lost when the link breaks, and dropped while it is down or its queue is full.
/// </summary>
internal interface ITransport : IRole, IDisposable
{
    /// <summary>While set, peers get no more flow-control credit, so they can send at most one window more.</summary>
    bool IsPaused { get; set; }

    long DroppedFrames { get; }

    /// <summary>By their numbers, with those of other loops and ourselves. It is another list after a change.</summary>
    IReadOnlyList<IPeerLink> Peers { get; }

    /// <summary>Queues a buffer from <see cref="Frame.Rent"/> for a peer of this loop. The caller keeps its reference.</summary>
    void Send(int peer, Lane lane, PooledBuffer frame);

    /// <summary>
    /// Goes on with other peers and limits, on all loops, none of which may be running. A peer whose key stays keeps its link and
    /// its loop, under its new number. Listeners hear of the links that end under the old numbers.
    /// </summary>
    /// <param name="notice">If there is one, it is the next frame on both lanes of each link that is kept.</param>
    /// <returns>False if it has changed nothing, and new transports must be made instead.</returns>
    bool TryChange(TransportOptions options, PooledBuffer notice);
}

/// <summary>What any thread may ask about the link to one peer, also after its end.</summary>
internal interface IPeerLink
{
    /// <summary>Which of the loops runs it.</summary>
    int Loop { get; }

    /// <summary>The bytes for the peer that it has not taken yet.</summary>
    long QueuedBytes { get; }

    /// <summary>How large its datagrams have grown, or 0 if that is not known.</summary>
    int DatagramBytes { get; }

    /// <summary>When anything authentic last came from the peer.</summary>
    TimeSpan LastHeard { get; }

    /// <summary>The shortest round trip so far, or a long one before the first. Null if only pings can tell.</summary>
    TimeSpan? RoundTrip { get; }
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
