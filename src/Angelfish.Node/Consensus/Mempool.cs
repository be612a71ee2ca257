using System.Runtime.InteropServices;

namespace Angelfish.Node;

/// <summary>Our clients' transactions, from the queue into payloads and on to their receipts.</summary>
internal sealed class Mempool(Wiring wiring, Recorder recorder)
{
    private readonly Deque<Chunk> _waiting = new(16 * 1024);
    private readonly Deque<Ticket> _tickets = new(32 * 1024);
    private readonly Deque<Proposed> _proposed = new(1024);
    private TimeSpan _receiptAwaitedSince = Clock.Never;
    private TimeSpan _vertexAwaitedSince = Clock.Never;

    /// <summary>
    /// Since when a payload of ours has been on its way and no receipt has come, or a vertex of ours and none has been
    /// output. An idle leader's vertices are empty, but show whether transactions would get through.
    /// </summary>
    public TimeSpan? AwaitedSince =>
        Clock.Earlier(_receiptAwaitedSince, _vertexAwaitedSince) is var since && since != Clock.Never ? since : null;

    public int NextPayloadBytes => _waiting.Count > 0 ? _waiting[0].Transactions.Length : 0;

    public void TakeChunks()
    {
        while (wiring.Chunks.TryTake(out Chunk chunk))
            _waiting.Add(chunk);
    }

    /// <summary>Packs the oldest chunks into a payload frame. <see cref="OnStored"/> must follow.</summary>
    public PooledBuffer Seal(Slot slot, int maxBytes, out PayloadInfo info)
    {
        (int chunks, int size, int count, TimeSpan now, TimeSpan waited) = (0, 0, 0, Clock.Now, default);
        while (chunks < _waiting.Count && size + _waiting[chunks].Transactions.Length <= maxBytes)
            size += _waiting[chunks++].Transactions.Length;

        PooledBuffer frame = PayloadCoder.RentFrame(wiring.Pool, size);
        Span<byte> free = PayloadCoder.Transactions(frame);
        for (int i = 0; i < chunks; i++)
        {
            Chunk chunk = _waiting.TakeFirst();
            chunk.Transactions.Span.CopyTo(free);
            free = free[chunk.Transactions.Length..];
            _tickets.Add(new Ticket(chunk.Client, chunk.Count));
            (count, waited) = (count + chunk.Count, waited + (chunk.Count * (now - chunk.ReadAt)));
            wiring.AddQueuedBytes(-chunk.Cost);
            chunk.Transactions.Release();
        }
        wiring.Ingress.Wake();
        _proposed.Add(new Proposed(chunks, count, now - (waited / count)));
        _receiptAwaitedSince = Clock.Earlier(_receiptAwaitedSince, now);
        recorder.OnSealed(slot.Round, count, waited / count);
        info = new PayloadInfo(Digest.Of(PayloadCoder.Transactions(frame)), size, count);
        return PayloadCoder.Finish(wiring.Pool, frame, slot);
    }

    /// <summary>A payload keeps its position when it is proposed again, so that is what names it.</summary>
    public void OnStored(LogPosition at) => _proposed[_proposed.Count - 1].At = at;

    public void OnProposed(TimeSpan now) => _vertexAwaitedSince = Clock.Earlier(_vertexAwaitedSince, now);

    /// <summary>A vertex made far behind the others may never be ordered, and says nothing of later ones.</summary>
    public void OnBehind() => _vertexAwaitedSince = Clock.Never;

    public void OnOutput(long commit, List<OutputVertex> vertices, ValidatorId self)
    {
        long position = 0;
        foreach (ref readonly OutputVertex vertex in CollectionsMarshal.AsSpan(vertices))
        {
            if (vertex.Slot.Author == self)
                _vertexAwaitedSince = Clock.Never;
            for (int i = 0; vertex.Slot.Author == self && i < _proposed.Count; i++)
            {
                if (_proposed[i].At == vertex.Payload.At)
                    _proposed[i].First = new Receipt(commit, position);
            }
            position += vertex.Count;
        }

        recorder.OnOutput(commit, position);
        SendReceipts();
    }

    /// <summary>Our payloads on their way may have been ordered in the gap, so nobody can say where they stand.</summary>
    public void OnGap()
    {
        for (int i = 0; i < _proposed.Count; i++)
            _proposed[i].First ??= default(Receipt);
        SendReceipts();
    }

    /// <summary>Our payloads can be ordered out of turn, but each client gets its receipts in turn.</summary>
    private void SendReceipts()
    {
        while (_proposed.Count > 0 && _proposed[0].First is Receipt next)
        {
            TimeSpan now = Clock.Now;
            recorder.Samples.Add(Measure.Commit, (now - _proposed[0].MeanReadAt).TotalSeconds, _proposed[0].Count);
            _receiptAwaitedSince = _proposed.Count > 1 ? now : Clock.Never;
            for (int tickets = _proposed.TakeFirst().Tickets; tickets > 0; tickets--)
            {
                Ticket ticket = _tickets.TakeFirst();
                if (ticket.Client != default)
                    wiring.Receipts.Post(new ChunkReceipts(ticket.Client, new ReceiptRun(next, ticket.Count)));
                next = next with { Position = next.Position + ticket.Count };
            }
        }
    }

    private readonly record struct Ticket(ClientId Client, int Count);

    private record struct Proposed(int Tickets, int Count, TimeSpan MeanReadAt, LogPosition At = default, Receipt? First = null);
}
