using System.Runtime.InteropServices;

namespace Angelfish.Node;

/// <summary>Signs at once, and verifies all the certificates that wait in one batch.</summary>
internal sealed class SignatureRole(Wiring wiring, BlsSignatures signatures) : IRole
{
    /// <summary>A batch of this size takes about 10 ms, for which the loop does nothing else.</summary>
    private const int LargestBatch = 32;

    private readonly List<SignatureCheck> _waiting = new(4096);

    public TimeSpan Run(TimeSpan now)
    {
        while (wiring.SignatureRequests.TryTake(out SignatureWork work))
        {
            if (work.Check is null)
            {
                wiring.SignatureResults.Post(
                    new SignatureWork(work.Share with { Signature = signatures.Sign(work.Share.Statement) }));
            }
            else
            {
                _waiting.Add(work.Check);
            }
        }

        int count = Math.Min(_waiting.Count, LargestBatch);
        ReadOnlySpan<SignatureCheck> batch = CollectionsMarshal.AsSpan(_waiting)[..count];
        signatures.Answer(batch);
        foreach (SignatureCheck check in batch)
            wiring.SignatureResults.Post(new SignatureWork(default, check));
        _waiting.RemoveRange(0, count);
        return _waiting.Count > 0 ? now : Clock.Never;
    }
}
