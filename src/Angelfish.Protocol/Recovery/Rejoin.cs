namespace Angelfish.Protocol;

/// <summary>
/// After a lost or restored log: follows without signing until our round is above all that we can have signed. Whatever
/// took us into a round was signed by a quorum, and any quorum of peers that answers us now has an honest member of it.
/// </summary>
internal sealed class Rejoin(Context context, Abstention abstention, OwnVertices own)
{
    /// <summary>
    /// That member may have echoed a leader that far above its round, which took us one round further, where we may
    /// have echoed as far again.
    /// </summary>
    public const int Margin = (2 * Context.EchoRoundsAhead) + 1;

    /// <summary>Each peer's round in its first status since we started.</summary>
    private readonly Round[] _reported = new Round[context.Committee.Size];

    private bool IsLearning => abstention is { IsTotal: true, IsStopped: false };

    /// <summary>The peers that have told us their round.</summary>
    public ValidatorSet Informants => Below(Round.Never);

    public void Begin()
    {
        abstention.Change(context, Round.Never);
        own.ForgetAll();
    }

    public void Replay(ref WireReader reader)
    {
        abstention.Load(ref reader);
        if (abstention.IsTotal)
            own.ForgetAll();
    }

    public void OnStatus(ValidatorId peer, in Status status)
    {
        // One that abstains may have lost its own rounds.
        if (!status.Abstains && _reported[peer.Value] == Round.Genesis)
            _reported[peer.Value] = status.Round;
    }

    public void Step()
    {
        if (IsLearning && context.Committee.IsQuorum(Below(context.Round - Margin)))
            abstention.Change(context, context.Round);
    }

    private ValidatorSet Below(Round round)
    {
        ValidatorSet peers = default;
        foreach (ValidatorId peer in context.Peers)
        {
            if (_reported[peer.Value] != Round.Genesis && _reported[peer.Value] <= round)
                peers.Add(peer);
        }

        return peers;
    }
}
