using Microsoft.Extensions.Logging;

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

    /// <summary>
    /// A follower leaves a node that has sent nothing for this long, or that another has been ahead of for half as long. The
    /// default is 10 seconds.
    /// </summary>
    public TimeSpan SilenceTimeout { get; init; } = TimeSpan.FromSeconds(10);

    /// <summary>
    /// New transactions go to another node when this one owes an answer and has given none for this long. The default is 2
    /// seconds, and it doubles while no node answers in time.
    /// </summary>
    public TimeSpan FailoverTimeout { get; init => field = Positive(value); } = TimeSpan.FromSeconds(2);

    /// <summary>
    /// When a node that owes receipts has given none for this long, their outcome is unknown. The default is 30 seconds.
    /// </summary>
    public TimeSpan ReceiptTimeout { get; init => field = Positive(value); } = TimeSpan.FromSeconds(30);

    /// <summary>
    /// The most that a call to submit may take in all. Unlike a cancellation, it tells whether the transaction was sent. There is
    /// no such limit by default.
    /// </summary>
    public TimeSpan SubmitTimeout { get; init => field = Positive(value); } = Timeout.InfiniteTimeSpan;

    /// <summary>The memory that one commit may take. A follower leaves a node that sends more. The default is 1 GiB.</summary>
    public long MaxCommitBytes
    {
        get;
        init => field = value > 0 ? value : throw new ArgumentOutOfRangeException(nameof(value), "it must be above zero");
    } = 1L << 30;

    /// <summary>If set, every connection uses TLS.</summary>
    public AngelfishTlsOptions? Tls { get; init; }

    /// <summary>The secret by which the nodes know this client. It needs <see cref="Tls"/>.</summary>
    public string? Token { get; init; }

    /// <summary>
    /// If set, following yields only commits that the committee has certified. The package Angelfish.Client.Verification has one.
    /// </summary>
    public CommitVerifier? Verifier { get; init; }

    /// <summary>Is told of each change of node, and why.</summary>
    public ILogger? Logger { get; init; }

    private static TimeSpan Positive(TimeSpan value) =>
        value == Timeout.InfiniteTimeSpan || (value > TimeSpan.Zero && value <= TimeSpan.FromDays(24))
            ? value
            : throw new ArgumentOutOfRangeException(nameof(value), "a timeout is above zero and up to 24 days, or infinite");
}
