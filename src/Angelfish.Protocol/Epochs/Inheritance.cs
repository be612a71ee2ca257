namespace Angelfish.Protocol;

/// <summary>
/// All that one epoch's replica leaves to the next: our transactions that were not ordered, and what we may not sign.
/// </summary>
internal static class Inheritance
{
    /// <summary>The old one has output its last commit, and the new one has done nothing yet.</summary>
    public static void Pass(Replica old, Replica next, IEpochHost host)
    {
        Context context = next.Parts.Context;
        next.Parts.Output.LastGap = old.LastGap;

        // A recovery's bound is a round of the old epoch, and the lost log may have gone on into the new one.
        if (old.Signing != Signing.Active)
            next.Parts.Standing.Abstention.Inherit(old.UnknownSignatureRound);

        foreach ((Round round, StoredPayload payload) in old.Parts.Own.NotOrdered)
        {
            if (context.IsMember && payload.Info.Size <= context.Committee.Rules.MaxPayloadBytes)
                next.Parts.Own.Inherit(round, payload);
            else
                host.Abandon(payload.At);
        }

        foreach (LogPosition parcel in old.Parts.OwnParcels.NotOrdered)
        {
            if (context.IsMember)
                host.Requeue(parcel);
            else
                host.Abandon(parcel);
        }
    }
}
