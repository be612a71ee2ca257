namespace Angelfish.Protocol;

/// <summary>The certified end of one epoch.</summary>
/// <param name="Next">The committee that follows, with its <see cref="Committee.Base"/>.</param>
/// <param name="Message">The <see cref="HandoverMessage"/>.</param>
/// <param name="Certificate">The End certificate in it.</param>
internal sealed record Handover(Committee Next, byte[] Message, ArraySegment<byte> Certificate)
{
    public OutputRecord Last => Next.Base;
}

/// <summary>The committees from the first on, each certified by the one before. Every snapshot holds all of it.</summary>
internal sealed class Lineage(Committee first)
{
    private readonly List<Handover> _handovers = [];

    /// <summary>How many epochs are known to have ended, which is the number of the latest.</summary>
    public int Count => _handovers.Count;

    public Committee Latest => this[Count];

    public Committee this[long epoch] => epoch == 0 ? first : _handovers[(int)epoch - 1].Next;

    public Handover? EndOf(long epoch) => epoch < Count ? _handovers[(int)epoch] : null;

    /// <summary>The committee that made this commit, or the latest.</summary>
    public Committee At(long commitIndex)
    {
        int epoch = Count;
        while (epoch > 0 && commitIndex <= this[epoch].Base.Index)
            epoch--;
        return this[epoch];
    }

    /// <summary>For other threads, which must not see this one grow.</summary>
    public Lineage Copy()
    {
        var copy = new Lineage(first);
        copy._handovers.AddRange(_handovers);
        return copy;
    }

    /// <summary>For the end of the latest epoch, once its certificate has been verified, or from our own log.</summary>
    /// <exception cref="InvalidDataException">It is not that, or this release cannot run the next committee.</exception>
    public void Add(ReadOnlySpan<byte> message)
    {
        if (!HandoverMessage.TryRead(message, out HandoverMessage handover) || handover.Epoch != Count
            || !handover.TryReadCertificate(new Certificate(Latest)) || handover.Last.Index <= Latest.Base.Index
            || handover.Last.Leader.Round <= Latest.Start)
        {
            throw new InvalidDataException($"the end of epoch {Count} is malformed");
        }

        Committee next = CommitteeEncoding.Read(handover.NextCommittee);
        next.RequireToFollow(Latest);
        byte[] bytes = message.ToArray();
        _handovers.Add(
            new Handover(next.After(handover.Last), bytes, new ArraySegment<byte>(bytes)[^handover.Certificate.Length..]));
    }

    public void Save(WireWriter writer)
    {
        writer.Int32(Count);
        foreach (Handover handover in _handovers)
            writer.Sized(handover.Message);
    }

    /// <summary>Takes those that it lacks.</summary>
    public void Load(ref WireReader reader)
    {
        for (int epoch = 0, count = reader.Count(); epoch < count; epoch++)
        {
            ReadOnlySpan<byte> message = reader.Sized();
            if (epoch == Count)
                Add(message);
        }
    }
}
