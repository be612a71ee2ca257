using System.Runtime.InteropServices;

namespace Angelfish.Protocol;

/// <summary>Fetches the headers that a certified batch of commit records names, and makes its commits.</summary>
internal sealed class HistoryHeaders(
    Context context, LiveVertices live, Headers headers, Certifier certifier, Committer committer, MissingPayloads missing,
    Resumption resumption, Asker asker)
{
    private const int InFlight = 256;

    private readonly Dictionary<Digest, (long CommitIndex, Inquiry Inquiry)> _wanted = new(context.Reserve(2 * InFlight));
    private TimeSpan _nextAt;

    // Offsets into the batch: the next record to commit, and the next whose headers are to be asked for.
    private int _committedBytes;
    private int _askedBytes;

    public void Clear()
    {
        _wanted.Clear();
        (_committedBytes, _askedBytes) = (0, 0);
    }

    public bool IsDone(in CertifiedHistory history) => _committedBytes == history.Length;

    /// <summary>Returns whether it committed or certified a vertex, so that the replica must step again.</summary>
    public bool Step(in CertifiedHistory history)
    {
        long before = committer.CommitIndex;
        for (int next = _committedBytes; next < history.Length && committer.TryCommitCertified(history.RecordAt(ref next));)
            _committedBytes = next;
        if (IsDone(history))
            return true;
        bool hadSome = Want(history);
        if (context.HasPassed(_nextAt))
            Ask();
        return hadSome || committer.CommitIndex != before;
    }

    /// <summary>Takes a header that a certified commit record names. Returns whether it was one.</summary>
    public bool TryTake(ValidatorId sender, Header header)
    {
        if (_wanted.Count == 0 || context.Domain.DigestOf(header) is var digest
            && !_wanted.Remove(digest, out (long CommitIndex, Inquiry Inquiry) want))
        {
            return false;
        }

        asker.OnAnswer(want.Inquiry, sender);
        if (want.CommitIndex > committer.CommitIndex)
        {
            certifier.CertifyByCommit(header.Slot, digest);
            headers.HoldCertified(header, digest);
            missing.Locate(header.Slot, want.CommitIndex);
            resumption.OnProgress(want.CommitIndex);
        }
        return true;
    }

    /// <summary>Returns whether a header that was already here turned out to be wanted.</summary>
    private bool Want(in CertifiedHistory history)
    {
        _askedBytes = Math.Max(_askedBytes, _committedBytes);
        if (_askedBytes == history.Length || _wanted.Count > InFlight / 2)
            return false;
        while (_askedBytes < history.Length && _wanted.Count < InFlight)
        {
            var record = new WireReader(history.RecordAt(ref _askedBytes));
            for (long index = CommitRecord.Read(ref record).Index; !record.Rest.IsEmpty;)
            {
                // A parcel's label is in its leader's header.
                if (CommitRecord.ReadVertex(ref record) is { Slot.IsParcel: false } vertex)
                    _wanted[vertex.Digest] = (index, new Inquiry(context.Now));
            }
        }

        _nextAt = context.Now;
        bool hadSome = false;
        foreach (Vertex vertex in live.All)
        {
            if (!vertex.HasHeader || !_wanted.Remove(vertex.HeaderDigest, out (long CommitIndex, Inquiry) want))
                continue;
            hadSome = true;
            certifier.CertifyByCommit(vertex.Slot, vertex.HeaderDigest);
            missing.Locate(vertex.Slot, want.CommitIndex);
        }
        return hadSome;
    }

    private void Ask()
    {
        _nextAt = TimeSpan.MaxValue;
        ValidatorSet holders = context.Sources - resumption.PeersPastUs;
        (long queuedBytes, int headerBytes) = (0, Header.UsualMaxBytes(context.Committee));
        foreach (KeyValuePair<Digest, (long CommitIndex, Inquiry)> entry in _wanted)
        {
            if (entry.Value.CommitIndex <= committer.CommitIndex)
            {
                _wanted.Remove(entry.Key);
                _nextAt = context.Now + TimeSpan.FromTicks(1);
                continue;
            }

            ref Inquiry inquiry = ref CollectionsMarshal.GetValueRefOrNullRef(_wanted, entry.Key).Inquiry;
            queuedBytes += headerBytes;
            if (inquiry.DueAt <= context.Now)
                asker.AskOne(ref inquiry, Fetch.OrderedHeader(entry.Value.CommitIndex, entry.Key), holders, queuedBytes);
            _nextAt = _nextAt.AtMost(inquiry.DueAt);
        }
        context.HasPassed(_nextAt);
    }
}
