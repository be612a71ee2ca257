using System.Runtime.InteropServices;

namespace Angelfish.Node;

/// <summary>Signs at once, and verifies all the certificates that wait in one batch.</summary>
internal sealed class SignatureRole(SignatureRings rings) : IRole
{
    /// <summary>A batch of this size takes about 10 ms, for which the loop does nothing else.</summary>
    private const int LargestBatch = 32;

    private readonly List<SignatureCheck> _waiting = new(4096);

    /// <summary>Two committees are in use at once while handovers are checked.</summary>
    private (Committee Committee, SecretKey? Key, BlsSignatures Signatures)? _latest, _before;
    private long _pairings;

    public Samples Samples { get; } = new();

    /// <summary>How many signatures have been made. Any thread may ask.</summary>
    public long Signed { get; private set; }

    public long Pairings => Volatile.Read(ref _pairings);

    /// <summary>The first use of a committee allocates, and so does the first with a key.</summary>
    public BlsSignatures For(Committee committee, SecretKey? key = null)
    {
        if (_latest?.Committee != committee)
            (_before, _latest) = (_latest, _before?.Committee == committee ? _before : null);
        if (_latest is null || (key is not null && key != _latest.Value.Key))
            _latest = (committee, key, CommitteeFile.SignaturesOf(committee, key));
        return _latest.Value.Signatures;
    }

    public TimeSpan Run(TimeSpan now)
    {
        while (rings.Requests.TryTake(out SignatureWork work))
        {
            if (work.Check is null)
                Sign(work.Committee, work.Key, work.Share.Statement);
            else
                _waiting.Add(work.Check);
        }

        int count = 0;
        while (count < Math.Min(_waiting.Count, LargestBatch) && _waiting[count].Committee == _waiting[0].Committee)
            count++;
        if (count > 0)
            Verify(count);
        return _waiting.Count > 0 ? now : Clock.Never;
    }

    private void Sign(Committee committee, SecretKey? key, in Statement statement)
    {
        TimeSpan start = Clock.Now;
        rings.Results.Post(new SignatureWork(committee, new Share(statement, For(committee, key).Sign(statement))));
        Signed++;
        if (NodeEvents.Log.IsEnabled())
            NodeEvents.Log.Signed((long)(Clock.Now - start).TotalMicroseconds);
    }

    private void Verify(int count)
    {
        TimeSpan start = Clock.Now;
        ReadOnlySpan<SignatureCheck> batch = CollectionsMarshal.AsSpan(_waiting)[..count];
        BlsSignatures signatures = For(batch[0].Committee);
        long before = signatures.Pairings;
        signatures.Answer(batch);
        _pairings += signatures.Pairings - before;
        foreach (SignatureCheck check in batch)
            rings.Results.Post(new SignatureWork(check.Committee, default, check));
        _waiting.RemoveRange(0, count);

        TimeSpan took = Clock.Now - start;
        Samples.Add(Measure.Verify, took.TotalSeconds);
        Samples.Add(Measure.BatchSize, count);
        if (NodeEvents.Log.IsEnabled())
            NodeEvents.Log.Verified(count, (long)took.TotalMicroseconds);
    }
}
