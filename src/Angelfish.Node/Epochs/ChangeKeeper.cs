namespace Angelfish.Node;

/// <summary>On the consensus loop: hands the operator's papers to the participant, and says how a change goes.</summary>
internal sealed class ChangeKeeper(ChangeDesk desk, Participant participant, CommitFeed feed, Logger logger)
{
    private Papers? _taken;
    private Committee? _announced;
    private int _offered = -1;
    private bool _mayStop;

    /// <summary>
    /// The secret of our seat, if we had it when the epoch began. One that was away may have destroyed it, and a committee that
    /// our operator did not agree to may name another's. We then count as faulty in that epoch, but follow it to its end.
    /// </summary>
    public SecretKey? SigningKey { get; private set; }

    public void OnNewEpoch(Committee committee)
    {
        KeyRing keys = desk.Papers.Keys;
        SigningKey = keys.SigningKeyOf(keys.In(committee));
        if (SigningKey is null && participant.IsMember)
            logger.Warn($"this validator lacks its signing key of epoch {committee.Epoch}, and signs nothing until that ends");
    }

    /// <summary>Before each step.</summary>
    public void TakePapers()
    {
        Papers papers = desk.Papers;
        if (papers.Prepared != _taken?.Prepared)
            Prepare(papers.Prepared is { Epoch: > 0 } next ? next : null);
        _offered = ReferenceEquals(papers, _taken) ? _offered : -1;
        _taken = papers;

        // One that does not verify is not offered again.
        if (_offered < participant.Lineage.Count && papers.Handovers.EndOf(participant.Lineage.Count) is Handover end)
        {
            _offered = participant.Lineage.Count;
            participant.Offer(end.Message);
        }
    }

    /// <summary>After each step.</summary>
    public void Report(bool mayStop)
    {
        if (participant.Prepared != _announced && participant.Prepared is Committee next)
            logger.Info($"the committee of epoch {next.Epoch} is prepared, with epoch id {next.EpochId.ToString()}");
        else if (participant.Prepared != _announced && _announced?.Epoch > participant.Lineage.Count)
            logger.Info($"the committee of epoch {_announced.Epoch} is withdrawn");
        if (mayStop && !_mayStop)
            logger.Info($"this validator has left the committee, and may be stopped; destroy its keys then");
        (_announced, _mayStop) = (participant.Prepared, mayStop);
    }

    /// <summary>Whenever the roster changes, which it does with every handover.</summary>
    public LinkPlan PlanFor(Roster roster)
    {
        (Lineage lineage, KeyRing keys) = (participant.Lineage, desk.Papers.Keys);
        if (feed.Lineage.Count != lineage.Count)
            feed.Lineage = lineage.Copy();

        // Peers that are two epochs ahead no longer know a key that has been rotated since.
        Committee? present = lineage.Count > roster.Committee.Epoch + 1 ? null : roster.Committee;
        Committee previous = lineage[Math.Max(0, lineage.Count - 1)];
        Committee[] known = [.. new[] { present, lineage.Latest, participant.Prepared, previous }.OfType<Committee>()];
        Member own = known.Select(keys.In).FirstOrDefault(member => keys.LinkKeyOf(member) is not null)
            ?? keys.Entries[^1].ToMember();
        return new LinkPlan(
            roster, participant.Replica.Accounts, own, keys.LinkKeyOf(own) ?? keys.Secrets[^1].Link,
            [.. known, .. Enumerable.Range(0, lineage.Count).Select(epoch => lineage[epoch])]);
    }

    private void Prepare(Committee? next)
    {
        try
        {
            participant.Prepare(next);
        }
        catch (InvalidDataException error)
        {
            logger.Warn($"the prepared committee is passed over: {error.Message}");
            participant.Prepare(null);
        }
    }
}
