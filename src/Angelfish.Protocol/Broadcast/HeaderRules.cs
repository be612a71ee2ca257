namespace Angelfish.Protocol;

/// <summary>Whether a header is well formed. It depends on the committee alone, so all validators agree on it.</summary>
internal sealed class HeaderRules(Committee committee, Schedule schedule)
{
    private readonly Certificate _certificate = new(committee);

    public static bool IsWeakEdge(Round from, Round to, Committee committee) =>
        to < from - 1 && to > from - committee.Rules.GarbageDepth;

    public static bool TryReadSlot(ReadOnlySpan<byte> message, Committee committee, out Slot slot)
    {
        var reader = new WireReader(message[1..]);
        slot = reader.Slot(committee.Size);
        return !reader.HasFailed;
    }

    public bool IsWellFormed(Header header)
    {
        if (header.Message.Length < Header.FixedBytes || header.Message.Length < header.ProofAt
            || !TryReadSlot(header.Message, committee, out Slot slot) || !IsWellFormed(header.Payload))
        {
            return false;
        }
        var proof = new WireReader(header.Message[header.ProofAt..]);
        Position previous = default;
        if (slot.Author == schedule.Leader(slot.Round, 0))
        {
            previous = proof.Position(committee);
            if (proof.Rest is [LabelList.Mark, ..])
                RequireList(ref proof, slot.Round, committee.BudgetBytes - header.Payload.Size);
            bool hasChange = proof.Rest is [Header.ChangeMark, ..];
            Digest next = hasChange ? RequireCommittee(ref proof) : default;
            RequireProof(ref proof, slot.Round, previous);
            if (hasChange)
                RequireApproval(ref proof, Statement.Approve(committee.WindowOf(slot.Round), next));
        }
        return proof.IsDone && HasLegalEdges(header, previous);
    }

    private bool IsWellFormed(in PayloadInfo payload) =>
        payload == default
        || (payload.Count > 0 && payload.Size >= (long)payload.Count * PayloadInfo.SmallestTransactionBytes
            && payload.Size <= committee.Rules.MaxPayloadBytes);

    private void RequireList(ref WireReader list, Round round, long room)
    {
        list.Byte();
        int count = list.UInt16(committee.MostLabels);
        list.Require(count > 0);
        for (Label last = default; count > 0 && !list.HasFailed; count--)
        {
            Label label = list.Label(committee.Size);
            room -= label.Payload.Size;
            list.Require(label.Slot.IsParcel && !label.Payload.IsEmpty && IsWellFormed(label.Payload) && room >= 0);
            list.Require(last.Compare(label) < 0 && ListRule.IsInTime(label, round, committee));
            last = label;
        }
    }

    /// <summary>Returns its epoch id. It need not be parsed, since honest members have checked what a quorum approves.</summary>
    private static Digest RequireCommittee(ref WireReader change)
    {
        change.Byte();
        ReadOnlySpan<byte> next = change.Sized();
        change.Require(next.Length is > 0 and <= Committee.MaxEncodedBytes);
        return Digest.Of(next);
    }

    private void RequireApproval(ref WireReader proof, in Statement approval) =>
        proof.Require(
            _certificate.TryRead(ref proof) && _certificate.Kind == CertificateKind.Approval
                && _certificate.Statement == approval);

    /// <summary>A TC for every round that is skipped, and an NVC for the leaders that are left out.</summary>
    private void RequireProof(ref WireReader proof, Round round, Position previous)
    {
        proof.Require(previous.Round < round);
        for (Round skipped = previous.Round + 1; skipped < round && !proof.HasFailed; skipped++)
            RequireCertificate(ref proof, CertificateKind.Timeout, skipped);
        if (previous.Round != committee.Start && previous.Leaders < committee.Rules.LeadersPerRound)
        {
            RequireCertificate(ref proof, CertificateKind.NoVote, previous.Round + 1);
            proof.Require(_certificate.HighestSupport <= previous.Leaders);
        }
    }

    private void RequireCertificate(ref WireReader proof, CertificateKind kind, Round round) =>
        proof.Require(_certificate.TryRead(ref proof) && _certificate.Kind == kind && _certificate.Statement.Round == round);

    private bool HasLegalEdges(Header header, Position previous)
    {
        ValidatorSet missingLeaders = default;
        for (int index = 0; index < previous.Leaders; index++)
            missingLeaders.Add(schedule.Leader(previous.Round, index));

        Round round = header.Slot.Round;
        int weakEdges = 0;
        for (int i = 0, count = header.EdgeCount; i < count; i++)
        {
            Slot slot = header.EdgeSlot(i);
            bool isInOrder = i == 0 || header.EdgeSlot(i - 1) < slot;
            if (slot.Round <= committee.Start || slot.Author.Value >= committee.Size || !isInOrder)
                return false;
            if (slot.Round == previous.Round && missingLeaders.Contains(slot.Author))
                missingLeaders.Remove(slot.Author);
            else if (IsWeakEdge(round, slot.Round, committee))
                weakEdges++;
            else if (slot.Round != round - 1)
                return false;
        }
        return missingLeaders.IsEmpty && weakEdges <= committee.Size;
    }
}
