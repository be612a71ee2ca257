namespace Angelfish.Simulation;

/// <summary>
/// Which machine sits where in one process's roster. A real host keeps the same table for its links. A machine that changes its
/// link key has a seat for each key, and is found at that of the one which it shows.
/// </summary>
internal sealed class VirtualSeats(VirtualCluster cluster)
{
    private readonly List<(ValidatorId Seat, byte[] LinkKey)>[] _seats =
        [.. cluster.Machines.Select(_ => new List<(ValidatorId, byte[])>())];
    private readonly ValidatorId[] _machines = new ValidatorId[ValidatorSet.Capacity];
    private ValidatorSet _taken;

    /// <summary>Whether the seats are those of the first committee. Every message asks, so that case is kept quick.</summary>
    private bool _isPlain;

    public void Update(Roster roster)
    {
        (_taken, _isPlain) = (roster.Seats, roster.Committee.Epoch == 0 && roster.Committee.Everyone.Covers(roster.Seats));
        Array.ForEach(_seats, seats => seats.Clear());
        foreach (ValidatorId seat in roster.Seats)
        {
            _machines[seat.Value] = cluster.MachineOf(roster[seat].Member).Id;
            _seats[_machines[seat.Value].Value].Add((seat, roster[seat].Member.LinkKey));
        }
    }

    public ValidatorId? SeatOf(ValidatorId machine, byte[]? linkKey = null)
    {
        if (_isPlain && cluster.Epochs.Count == 1)
            return _taken.Contains(machine) ? machine : null;
        foreach ((ValidatorId seat, byte[] key) in _seats[machine.Value])
        {
            if (key.AsSpan().SequenceEqual(linkKey ?? cluster.Machines[machine.Value].LinkKey))
                return seat;
        }

        return null;
    }

    /// <summary>For an empty seat, its last holder.</summary>
    public ValidatorId MachineAt(ValidatorId seat) => _machines[seat.Value];

    public ValidatorSet MachinesAt(in ValidatorSet seats)
    {
        if (_isPlain && cluster.Epochs.Count == 1)
            return seats & _taken;
        ValidatorSet machines = default;
        foreach (ValidatorId seat in seats)
        {
            if (SeatOf(MachineAt(seat))?.Value == seat.Value)
                machines.Add(MachineAt(seat));
        }

        return machines;
    }
}
