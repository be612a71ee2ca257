namespace Angelfish.Protocol;

/// <summary>Decides which payloads go into the log. It sees their digests and positions, never their transactions.</summary>
internal sealed class Payloads(Context context, RoundTable rounds, LiveVertices live, MissingPayloads missing, OutputQueue output)
{
    private readonly long[] _unorderedBytes = new long[context.Committee.Size];

    /// <summary>Returns whether it was wanted.</summary>
    public bool OnPayload(ValidatorId sender, Slot slot, in PayloadInfo info, ReadOnlySpan<byte> message)
    {
        if (sender == slot.Author)
            missing.OnPushed(slot);
        if (!IsWanted(sender, slot, info))
            return false;
        LogPosition at = context.Outbox.Append(RecordKind.Payload, info.Write(context.Scratch.Clear()).Written, message);
        Hold(slot, new StoredPayload(info, at));
        return true;
    }

    public void Hold(Slot slot, in StoredPayload payload)
    {
        if (missing.Remove(slot) is long commitIndex)
            output.Fill(commitIndex, slot, payload.At);
        if ((slot.Round > rounds.Floor ? rounds.Get(slot) : rounds.FindKept(slot)) is not SlotState state)
            return;
        if (!state.IsOrdered)
            _unorderedBytes[slot.Author.Value] += payload.Info.Size - state.Payload.Info.Size;
        state.Payload = payload;
        if (state.Live is Vertex vertex)
            live.Touch(vertex);
    }

    /// <summary>A header has come. A payload that came before it is kept only if it matches.</summary>
    public void Expect(SlotState state, in PayloadInfo info, bool follows)
    {
        if (state.Payload.Info == info)
            return;
        Release(state);
        state.Payload = default;
        if (!info.IsEmpty)
            missing.Add(state.Slot, info, follows);
    }

    public void StopExpecting(Slot slot) => missing.Remove(slot);

    /// <summary>The slot is ordered or dropped, so its payload no longer counts against its author.</summary>
    public void Release(SlotState state) => _unorderedBytes[state.Slot.Author.Value] -= state.Payload.Info.Size;

    private bool IsWanted(ValidatorId sender, Slot slot, in PayloadInfo info)
    {
        // Twice the budget: we may not yet have ordered what the author has.
        bool hasRoom = _unorderedBytes[slot.Author.Value] + info.Size <= 2 * context.Committee.BudgetBytes;
        if (missing.TryGetInfo(slot, out PayloadInfo expected))
            return info == expected && (hasRoom || rounds.Find(slot) is null or { IsCertified: true });
        return sender == slot.Author && hasRoom && !info.IsEmpty
            && rounds.Admit(slot) is { IsOrdered: false, Payload.At.IsNone: true, Live: null or { HasHeader: false } };
    }
}
