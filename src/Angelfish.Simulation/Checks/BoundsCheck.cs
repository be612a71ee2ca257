namespace Angelfish.Simulation;

/// <summary>What a validator holds is bounded by the rules and by the honest validators' progress, whatever it is sent.</summary>
internal sealed class BoundsCheck(VirtualCluster cluster) : Observer
{
    private Round _highestRound;

    public override void OnLogged(VirtualValidator validator, RecordKind kind, byte[] record, LogPosition at)
    {
        if (kind != RecordKind.Promise || validator.Replica is not Replica replica)
            return;
        CommitteeRules rules = cluster.Committee.Rules;
        _highestRound = Round.Later(_highestRound, replica.Round + 1);

        // From the floor to the end of the window ahead, and below the floor what is kept to serve peers.
        long liveRounds =
            _highestRound + Context.RoundsAhead - Round.Later(Round.Genesis, replica.Position.Round - rules.GarbageDepth);
        (int rounds, int vertices, long payloadBytes) = replica.Held;
        if (rounds > liveRounds + RoundTable.MostKept(cluster.Committee) || vertices > liveRounds * cluster.Committee.Size)
            throw new InvariantException(validator, $"holds {rounds} rounds and {vertices} vertices in round {replica.Round}");
        if (payloadBytes > cluster.Committee.BudgetBytes)
        {
            throw new InvariantException(
                validator, $"has echoed {payloadBytes} unordered bytes of one author, which is over the budget");
        }
    }
}
