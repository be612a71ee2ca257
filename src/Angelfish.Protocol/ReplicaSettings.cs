namespace Angelfish.Protocol;

internal enum ProposePolicy
{
    /// <summary>Transactions go in parcels while that serves them, and else as with <see cref="Vertices"/>.</summary>
    Adaptive,

    /// <summary>A vertex when it leads or has transactions, else a bare vote.</summary>
    Vertices,

    /// <summary>A vertex in every round, empty if need be.</summary>
    Always,

    /// <summary>Votes only. Such a member may not lead.</summary>
    Never,
}

/// <summary>A validator's own choices. They affect speed, and none can affect agreement.</summary>
internal sealed record ReplicaSettings
{
    public TimeSpan Timeout { get; init; } = TimeSpan.FromSeconds(1);

    public TimeSpan MaxTimeout { get; init; } = TimeSpan.FromSeconds(30);

    /// <summary>Cut to a quarter of <see cref="Timeout"/> if it is longer.</summary>
    public TimeSpan IdleInterval { get; init; } = TimeSpan.FromMilliseconds(250);

    public TimeSpan Linger { get; init; }

    /// <summary>
    /// What a vertex with every member's echo saves, and so what a quorum may spend on waiting for the rest. Unsigned
    /// echoes gather for four times this.
    /// </summary>
    public TimeSpan UnanimityWait { get; init; } = TimeSpan.FromMilliseconds(1);

    public bool EarlyVote { get; init; } = true;

    /// <summary>Whether to time out early on a leader that is dead or slow.</summary>
    public bool ImmediateTimeout { get; init; } = true;

    public ProposePolicy Propose { get; init; }

    /// <summary>
    /// Below 1, its transactions go only into rounds that it leads, or whose seeded share of proposers includes it.
    /// </summary>
    public double ProposeRate { get; init; } = 1;

    /// <summary>How long a vertex waits for more parents once the round before is complete. The paper tries this.</summary>
    public TimeSpan ParentWait { get; init; }

    /// <summary>Whether to leave a gap in the output, when the peers no longer hold the next commit.</summary>
    public bool ResumeFromCheckpoint { get; init; }

    /// <summary>About this many ordered vertices wait for their payloads in memory. The rest wait in the log.</summary>
    public int OutputWindow { get; init; } = 512;

    /// <summary>Whether to stop signing when shown an unknown signature of our own. Only simulated adversaries do not.</summary>
    public bool GuardsKey { get; init; } = true;

    /// <summary>Whether to make at the start all the objects that normal running needs. Simulations grow as they go.</summary>
    public bool Preallocate { get; init; } = true;
}
