namespace Angelfish.Client;

/// <summary>The settings of an <see cref="AngelfishClient"/>.</summary>
public sealed class AngelfishClientOptions
{
    /// <summary>
    /// The committee's chain id, 32 bytes. If it is empty, that of the first node to answer is expected of all.
    /// </summary>
    public ReadOnlyMemory<byte> ChainId { get; init; }

    /// <summary>
    /// How long to go on trying the nodes in turn when none can be reached: 30 seconds by default, or
    /// <see cref="Timeout.InfiniteTimeSpan"/>.
    /// </summary>
    public TimeSpan ReconnectTimeout { get; init; } = TimeSpan.FromSeconds(30);

    /// <summary>A follower leaves a node that has sent nothing for this long for the next. The default is 10 seconds.</summary>
    public TimeSpan SilenceTimeout { get; init; } = TimeSpan.FromSeconds(10);
}
