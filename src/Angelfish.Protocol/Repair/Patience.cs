namespace Angelfish.Protocol;

/// <summary>
/// How long to wait before asking peers for what should have come by itself. It follows the slowest recent broadcasts,
/// so it grows with distance and with load alike, and repair does not add to an overload. A mean would not do: a
/// distant author's header arrives only just before its echoes.
/// </summary>
internal sealed class Patience(TimeSpan timeout, int committeeSize)
{
    private long _slowestTicks = timeout.Ticks / 8;

    public TimeSpan Wait => new(Math.Clamp(3 * _slowestTicks, timeout.Ticks / 32, timeout.Ticks / 2));

    /// <summary>A slow broadcast is forgotten over some eight rounds of vertices.</summary>
    public void OnBroadcast(TimeSpan duration) =>
        _slowestTicks = Math.Max(Math.Min(duration.Ticks, timeout.Ticks), _slowestTicks - (_slowestTicks / (8 * committeeSize)));
}

/// <summary>When to ask next, and how often we have asked.</summary>
internal readonly record struct Retry(TimeSpan At, int Attempts = 0)
{
    /// <summary>The retry after one more attempt. The wait doubles up to <paramref name="longest"/>.</summary>
    public Retry Next(TimeSpan now, TimeSpan first, TimeSpan longest) =>
        new(now + new TimeSpan(Math.Min(first.Ticks << Math.Min(Attempts, 8), longest.Ticks)), Attempts + 1);

    /// <summary>Whom to ask in this attempt: each of the likely peers in turn, then each of the others.</summary>
    public ValidatorSet Choose(in ValidatorSet peers, in ValidatorSet likely, Slot slot)
    {
        if (peers.IsEmpty)
            return default;
        ValidatorSet group = peers & likely;
        int turn = Attempts % peers.Count;
        if (turn >= group.Count)
            group = peers - likely;

        // The slot spreads first attempts over the peers.
        long skip = (turn + slot.Round.Value + slot.Author.Value) % group.Count;
        foreach (ValidatorId peer in group)
        {
            if (skip-- == 0)
                return ValidatorSet.Of(peer);
        }
        return default;
    }
}
