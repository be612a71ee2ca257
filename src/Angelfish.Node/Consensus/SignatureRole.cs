using System.Runtime.InteropServices;

namespace Angelfish.Node;

/// <summary>Signs at once, and verifies all the certificates that wait in one batch.</summary>
internal sealed class SignatureRole(SignatureRings rings, BlsSignatures signatures) : IRole
{
    /// <summary>A batch of this size takes about 10 ms, for which the loop does nothing else.</summary>
    private const int LargestBatch = 32;

    private readonly List<SignatureCheck> _waiting = new(4096);

    public Samples Samples { get; } = new();

    /// <summary>How many signatures have been made. Any thread may ask.</summary>
    public long Signed { get; private set; }

    public long Pairings => signatures.Pairings;

    public TimeSpan Run(TimeSpan now)
    {
        while (rings.Requests.TryTake(out SignatureWork work))
        {
            if (work.Check is null)
                Sign(work.Share.Statement);
            else
                _waiting.Add(work.Check);
        }

        if (_waiting.Count > 0)
            Verify(Math.Min(_waiting.Count, LargestBatch));
        return _waiting.Count > 0 ? now : Clock.Never;
    }

    private void Sign(in Statement statement)
    {
        TimeSpan start = Clock.Now;
        rings.Results.Post(new SignatureWork(new Share(statement, signatures.Sign(statement))));
        Signed++;
        if (NodeEvents.Log.IsEnabled())
            NodeEvents.Log.Signed((long)(Clock.Now - start).TotalMicroseconds);
    }

    private void Verify(int count)
    {
        TimeSpan start = Clock.Now;
        ReadOnlySpan<SignatureCheck> batch = CollectionsMarshal.AsSpan(_waiting)[..count];
        signatures.Answer(batch);
        foreach (SignatureCheck check in batch)
            rings.Results.Post(new SignatureWork(default, check));
        _waiting.RemoveRange(0, count);

        TimeSpan took = Clock.Now - start;
        Samples.Add(Measure.Verify, took.TotalSeconds);
        Samples.Add(Measure.BatchSize, count);
        if (NodeEvents.Log.IsEnabled())
            NodeEvents.Log.Verified(count, (long)took.TotalMicroseconds);
    }
}
