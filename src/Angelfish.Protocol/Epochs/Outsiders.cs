namespace Angelfish.Protocol;

/// <summary>
/// Messages between validators that do not run one epoch together, because one is a guest, is in another epoch or has finished
/// this one. They may ask for the log and serve it, which takes no trust. All else is dropped unread.
/// </summary>
internal sealed class Outsiders(
    Context context, Accounts accounts, RepairServer server, CatchUp catchUp, HistoryHeaders headers, Resumption resumption,
    MissingPayloads missing, Checkpoints checkpoints)
{
    private readonly Certificate _certificate = new(context.Committee);

    /// <summary>Returns whether the message was well formed, as far as it was looked at.</summary>
    public bool OnMessage(ValidatorId sender, long epoch, ReadOnlySpan<byte> message)
    {
        // Until we know where our epoch ends, we cannot tell a later one's history from ours.
        bool isOfOurEpoch = epoch == context.Committee.Epoch;
        bool mayServe = isOfOurEpoch || (epoch > context.Committee.Epoch && context.End is not null);
        switch (message.IsEmpty ? default : (MessageKind)message[0])
        {
            case MessageKind.Fetch:
                return server.OnOutsidersFetch(sender, message, isOfOurEpoch);
            case MessageKind.Header when headers.TryTake(sender, new Header(message)):
                accounts[sender].OnAnswered(message.Length, context.Now);
                return true;
            case MessageKind.Payload:
                Charge(sender, message.Length);
                return true;
            case MessageKind.History when mayServe:
                return catchUp.OnHistory(sender, message);
            case MessageKind.Gone when mayServe:
                return resumption.OnGone(sender, message);
            case MessageKind.Base when isOfOurEpoch:
                return catchUp.OnBase(sender, message);
            case MessageKind.Certificate when isOfOurEpoch && _certificate.TryRead(message, CertificateKind.Checkpoint):
                checkpoints.OnCertificate(sender, _certificate);
                return true;
            default:
                return true;
        }
    }

    /// <summary>Returns whether we lack this very payload. Any other goes to its sender's account.</summary>
    public bool TryWant(ValidatorId sender, Slot slot, in PayloadInfo info, ReadOnlySpan<byte> message)
    {
        PayloadKey key = slot.IsParcel && PayloadPrefix.TryRead(message, context.Committee, out PayloadPrefix prefix)
            ? new PayloadKey(slot, context.Domain.NameOf(new Label(slot, info, prefix.Number)))
            : slot;
        if (missing.TryGetInfo(key, out PayloadInfo wanted) && wanted == info)
            return true;
        Charge(sender, info.Size);
        return false;
    }

    /// <summary>
    /// A host charges nothing for a payload's bytes as they come, since it cannot tell whether they are wanted.
    /// </summary>
    private void Charge(ValidatorId sender, int bytes)
    {
        if (!accounts[sender].TryTakeAsAnswer(bytes))
            accounts[sender].Traffic.Charge(Prices.Bytes(bytes), context.Now);
    }
}
