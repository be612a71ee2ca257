namespace Angelfish.Simulation;

/// <summary>Runs actions in the order of their times, and those of one time in the order in which they were added.</summary>
internal sealed class VirtualTime
{
    private readonly PriorityQueue<Action, (long Ticks, long Sequence)> _agenda = new();
    private long _sequence;

    public TimeSpan Now { get; private set; }

    public void At(TimeSpan time, Action action) => _agenda.Enqueue(action, (Math.Max(time.Ticks, Now.Ticks), _sequence++));

    public void After(TimeSpan delay, Action action) => At(Now + delay, action);

    /// <summary>Runs until the condition holds, but for no longer than the limit. Returns whether it held.</summary>
    public bool RunUntil(Func<bool> condition, TimeSpan limit)
    {
        TimeSpan end = Now + limit;
        while (!condition())
        {
            if (!_agenda.TryPeek(out Action? action, out (long Ticks, long) due) || due.Ticks > end.Ticks)
            {
                Now = end;
                return false;
            }
            _agenda.Dequeue();
            Now = new TimeSpan(due.Ticks);
            action();
        }
        return true;
    }
}
