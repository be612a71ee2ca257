namespace Angelfish.Protocol;

/// <summary>
/// Verifies the handovers that others offer, each against the latest committee that is known, so no source need be trusted. A
/// source has one check at a time, and a peer's first bad one is its last.
/// </summary>
internal sealed class HandoverChecks(Lineage lineage, IReplicaHost host)
{
    private readonly List<(SignatureCheck Check, Contact? Source, byte[] Message)> _open = [];

    /// <summary>Returns whether the message was well formed, as far as it was looked at.</summary>
    /// <param name="source">Null for the operator.</param>
    public bool OnHandover(Contact? source, ReadOnlySpan<byte> message)
    {
        if (!HandoverMessage.TryRead(message, out HandoverMessage handover))
            return false;
        if (handover.Epoch != lineage.Count || source is { HasForged: true } || IsBusy(source))
            return true;
        var check = new SignatureCheck(lineage.Latest) { Purpose = CheckPurpose.Handover };
        if (!handover.TryReadCertificate(check.Certificate))
            return false;
        _open.Add((check, source, message.ToArray()));
        host.Check(check);
        return true;
    }

    /// <summary>Returns the handover if it is good and still news.</summary>
    public byte[]? OnChecked(SignatureCheck check, out Contact? forger)
    {
        int index = _open.FindIndex(open => open.Check == check);
        (_, Contact? source, byte[] message) = _open[index];
        _open.RemoveAt(index);
        bool isGood = Verified<OfChange>.TryFrom(check, out _);
        forger = isGood ? null : source;
        forger?.HasForged = true;
        return isGood && check.Committee.Epoch == lineage.Count ? message : null;
    }

    private bool IsBusy(Contact? source)
    {
        foreach ((SignatureCheck check, Contact? each, _) in _open)
        {
            if (each == source && check.Committee.Epoch == lineage.Count)
                return true;
        }

        return false;
    }
}
