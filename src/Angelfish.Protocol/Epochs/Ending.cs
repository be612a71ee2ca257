namespace Angelfish.Protocol;

/// <summary>
/// Signs the end of the epoch once its last commit is made, and turns a witness set of those into the handover.
/// </summary>
internal sealed class Ending(Context context, Committer committer, Checks checks, Voice voice)
{
    private Statement? _end;

    public Petition Petition { get; } = new(context, checks, voice, CertificateKind.End);

    public void Step()
    {
        if (context.End is Handover certified)
        {
            CompareWithOwn(certified);
        }
        else if (context.Successor is Committee next && context.IsMember)
        {
            // The commit record is the promise: the same log always gives the same end.
            Statement end = _end ??= Statement.End(committer.Last, next.EpochId);
            Petition.StandBy(end);
            Petition.TryBuild(end);
        }
    }

    public void OnChecked(SignatureCheck check)
    {
        Petition.OnChecked(check);
        if (context is { End: null, Successor: Committee next } && _end is Statement end
            && Petition.CertificateOf(end) is { IsEmpty: false } certificate)
        {
            Hold(new HandoverMessage(context.Committee.Epoch, committer.Last, next.Encoded, certificate).Write(context.Scratch));
        }
    }

    /// <summary>Takes the verified end of the latest epoch that is known, which is this one or a later one.</summary>
    public void Hold(ReadOnlySpan<byte> handover)
    {
        context.Lineage.Add(handover);
        context.Outbox.Append(RecordKind.Handover, handover);
        context.Outbox.AskForFlush();
    }

    private void CompareWithOwn(Handover certified)
    {
        bool agrees = context.Successor is Committee next
            ? committer.Last == certified.Last && next.EpochId == certified.Next.EpochId
            : committer.CommitIndex < certified.Last.Index;
        if (!agrees)
        {
            throw new SafetyViolationException(
                $"the certified end of epoch {context.Committee.Epoch}, at commit {certified.Last.Index}, " +
                "contradicts this node's log");
        }
    }
}
