namespace Angelfish.Simulation;

/// <summary>Which machine sits where in one process's roster. A real host keeps the same table for its links.</summary>
internal sealed class VirtualSeats(VirtualCluster cluster)
{
    private readonly ValidatorId?[] _seats = new ValidatorId?[cluster.Machines.Length];
    private readonly ValidatorId[] _machines = new ValidatorId[ValidatorSet.Capacity];
    private ValidatorSet _taken;
    private bool _areMachines;

    public void Update(Roster roster)
    {
        Array.Clear(_seats);
        (_taken, _areMachines) = (roster.Seats, true);
        foreach (ValidatorId seat in roster.Seats)
        {
            ValidatorId machine = _machines[seat.Value] = cluster.MachineOf(roster[seat].Member).Id;
            (_seats[machine.Value], _areMachines) = (seat, _areMachines && seat == machine);
        }
    }

    public ValidatorId? SeatOf(ValidatorId machine) => _seats[machine.Value];

    /// <summary>For an empty seat, its last holder.</summary>
    public ValidatorId MachineAt(ValidatorId seat) => _machines[seat.Value];

    public ValidatorSet MachinesAt(in ValidatorSet seats)
    {
        if (_areMachines)
            return seats & _taken;
        ValidatorSet machines = default;
        foreach (ValidatorId seat in seats & _taken)
            machines.Add(_machines[seat.Value]);
        return machines;
    }
}
