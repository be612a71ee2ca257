namespace Angelfish.Protocol;

/// <summary>
/// How long to wait before asking peers for what should have come by itself. It follows the time that broadcasts
/// take, so it grows with distance and with load alike, and repair does not add to an overload.
/// </summary>
internal sealed class Patience(TimeSpan timeout)
{
    private TimeSpan _broadcast = timeout / 32;

    public TimeSpan Wait => new(Math.Clamp(4 * _broadcast.Ticks, timeout.Ticks / 32, timeout.Ticks / 2));

    public void OnBroadcast(TimeSpan duration) => _broadcast += ((duration < timeout ? duration : timeout) - _broadcast) / 8;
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
