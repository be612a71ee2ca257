namespace Angelfish.Protocol;

/// <summary>
/// A faulty author can have many old vertices reach their quorum at once, and their pairings would hold up all others. So
/// each takes a turn of its author or of a member that claims it, and a member has one at a time.
/// </summary>
internal sealed class OldVertexChecks(Context context, RoundTable rounds)
{
    private readonly List<SignatureCheck> _waiting = new(context.ReservedVertices);
    private ValidatorSet _busy;

    /// <summary>Returns whether the check is one that must wait for a turn.</summary>
    public bool TryHold(SignatureCheck check)
    {
        bool isOld = check.Certificate.Kind == CertificateKind.Vertex
            && check.Purpose is CheckPurpose.Build or CheckPurpose.Received
            && check.Certificate.Statement.Round < context.Position.Round - 1;
        if (isOld)
            _waiting.Add(check);
        return isOld;
    }

    /// <summary>A check that has got its turn, or else one that is no longer needed, which has none.</summary>
    public SignatureCheck? Next(in ValidatorSet forgers)
    {
        for (int i = 0; i < _waiting.Count; i++)
        {
            SignatureCheck check = _waiting[i];
            SlotState? state = rounds.Find(check.Certificate.Statement.Slot);
            if (forgers.Contains(check.Sender))
            {
                state?.IsCheckingCertificate = false;
            }
            else if (state is { IsCertified: false })
            {
                ValidatorSet free = (state.Claimants | ValidatorSet.Of(state.Slot.Author)) - _busy;
                if (free.IsEmpty)
                    continue;
                check.TurnOf = free.First;
                _busy.Add(free.First);
            }

            _waiting.RemoveAt(i);
            return check;
        }
        return null;
    }

    public void OnEnded(SignatureCheck check)
    {
        if (check.TurnOf is ValidatorId member)
            _busy.Remove(member);
        check.TurnOf = null;
    }
}
