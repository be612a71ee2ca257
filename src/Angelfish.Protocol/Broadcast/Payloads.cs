namespace Angelfish.Protocol;

/// <summary>Decides which payloads go into the log. It sees their digests and positions, never their transactions.</summary>
internal sealed class Payloads(
    Context context, Accounts accounts, RoundTable rounds, LiveVertices live, MissingPayloads missing, OutputQueue output)
{
    /// <summary>Returns whether its sender had a reason to send it. A third party may have been quicker with a copy.</summary>
    public bool OnPayload(ValidatorId sender, Slot slot, in PayloadInfo info, ReadOnlySpan<byte> message)
    {
        bool isWanted = IsWanted(sender, slot, info);
        if (isWanted)
        {
            missing.OnAnswer(slot, sender);
            LogPosition at = context.Outbox.Append(RecordKind.Payload, info.Write(context.Scratch.Clear()).Written, message);
            Hold(slot, new StoredPayload(info, at));
        }

        return TryTakeAsPush(sender, slot, info) || accounts[sender].TryTakeAsAnswer(info.Size) || isWanted;
    }

    public void Hold(Slot slot, in StoredPayload payload)
    {
        if (missing.TryGetInfo(slot, out PayloadInfo wanted) && wanted == payload.Info
            && missing.Remove(slot) is long commitIndex)
        {
            output.Fill(commitIndex, slot, payload.At);
        }

        if ((slot.Round > rounds.Floor ? rounds.Get(slot) : rounds.FindKept(slot)) is not SlotState state)
            return;
        if (!state.IsOrdered)
        {
            state.LoggedPayloadBytes += payload.Info.Size;
            accounts[slot.Author].Payloads.Add(payload.Info.Size);
        }

        state.Payload = payload;
        if (state.Live is Vertex vertex)
            live.Touch(vertex);
    }

    /// <summary>A header has come. A payload that came before it is kept only if it matches, but counts either way.</summary>
    public void Expect(SlotState state, in PayloadInfo info, bool follows)
    {
        if (state.Payload.Info == info)
            return;
        (state.Payload, state.PushExpectedSince) = (default, follows ? context.Now : null);
        if (!info.IsEmpty)
            missing.Add(state.Slot, info, follows);
    }

    public void OnCertified(SlotState state)
    {
        if (state.Payload.At.IsNone)
            missing.OnCertified(state.Slot);
    }

    public void StopExpecting(Slot slot) => missing.Remove(slot);

    /// <summary>The slot is ordered or dropped, so its payloads no longer count against its author.</summary>
    public void Release(SlotState state)
    {
        accounts[state.Slot.Author].Payloads.Add(-state.LoggedPayloadBytes);
        state.LoggedPayloadBytes = 0;
    }

    private bool IsWanted(ValidatorId sender, Slot slot, in PayloadInfo info)
    {
        bool hasRoom = accounts[slot.Author].Payloads.HasRoomFor(info.Size);
        if (missing.TryGetInfo(slot, out PayloadInfo expected))
            return info == expected && (hasRoom || rounds.Find(slot) is null or { IsCertified: true });
        return sender == slot.Author && hasRoom && !info.IsEmpty
            && rounds.Admit(slot) is { IsOrdered: false, Payload.At.IsNone: true, Live: null or { HasHeader: false } };
    }

    /// <summary>Returns whether it is the author's first copy of the payload that we hold.</summary>
    private bool TryTakeAsPush(ValidatorId sender, Slot slot, in PayloadInfo info)
    {
        if (sender != slot.Author || rounds.FindKept(slot) is not { WasPushed: false } state || state.Payload.Info != info)
            return false;
        state.WasPushed = true;
        missing.OnPushed(sender, context.Now - (state.PushExpectedSince ?? context.Now));
        return true;
    }
}
