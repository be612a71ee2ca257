using System.Runtime.InteropServices;

namespace Angelfish.Node;

/// <summary>Our clients' transactions, from the queue into payloads and parcels and on to their receipts.</summary>
internal sealed class Mempool(Wiring wiring, Recorder recorder)
{
    private readonly Deque<Chunk> _waiting = new(16 * 1024);
    private readonly Deque<Ticket> _tickets = new(32 * 1024);
    private readonly Deque<Batch> _batches = new(1024);
    private int _requeued;
    private long _waitingBytes;

    /// <summary>The most that our last payload could take, if it was a vertex's. The next is packed ahead for as much.</summary>
    private int _vertexBytes;
    private TimeSpan _receiptAwaitedSince = Clock.Never;
    private TimeSpan _vertexAwaitedSince = Clock.Never;

    /// <summary>
    /// Since when a payload of ours has been on its way and no receipt has come, or a vertex of ours and none has been
    /// output. An idle leader's vertices are empty, but show whether transactions would get through.
    /// </summary>
    public TimeSpan? AwaitedSince =>
        Clock.Earlier(_receiptAwaitedSince, _vertexAwaitedSince) is var since && since != Clock.Never ? since : null;

    public int NextPayloadBytes =>
        _requeued > 0 ? _batches[NextRequeued(0)].Bytes : _waiting.Count > 0 ? _waiting[0].Transactions.Length : 0;

    public void TakeChunks()
    {
        while (wiring.Chunks.TryTake(out Chunk chunk))
        {
            _waiting.Add(chunk);
            _waitingBytes += chunk.Transactions.Length;
        }

        // Only a payload that can take no more is packed ahead, so no transaction waits longer for it.
        if (_vertexBytes > 0 && (_waitingBytes >= _vertexBytes || wiring.IsQueueFull) && wiring.Packer is Packer packer
            && packer.IsFree() && ChunksWithin(_vertexBytes).Chunks is > 0 and int chunks)
        {
            packer.Ask(_waiting, chunks);
        }
    }

    /// <summary>Packs the oldest transactions into a payload frame. <see cref="OnStored"/> must follow.</summary>
    public PooledBuffer Seal(Slot slot, long parcelNumber, int maxBytes, out PayloadInfo info)
    {
        _vertexBytes = slot.IsParcel ? 0 : maxBytes;
        int worthBytes = (int)(Math.Min(maxBytes, _waitingBytes) * 3L / 4);
        if (wiring.Packer is Packer packer && packer.TryTake(worthBytes, _requeued > 0 ? 0 : _vertexBytes, out var packed))
        {
            AddBatch(packed.Chunks, slot, parcelNumber, kept: default, countBefore: 0);
            info = packed.Info;
            recorder.OnPackedAhead();
            return PayloadCoder.Label(packed.Frame, slot, info.Size);
        }

        (int batches, int size) = (0, 0);
        for (int i = NextRequeued(0); i < _batches.Count && size + _batches[i].Bytes <= maxBytes; i = NextRequeued(i + 1))
            (batches, size) = (batches + 1, size + _batches[i].Bytes);
        (int chunks, int freshBytes) = batches == _requeued ? ChunksWithin(maxBytes - size) : default;

        PooledBuffer frame = PayloadCoder.RentFrame(wiring.Pool, size + freshBytes, slot.IsParcel);
        int count = PackRequeued(batches, frame, slot);
        PackChunks(chunks, PayloadCoder.Transactions(frame, slot.IsParcel)[size..]);
        if (chunks > 0)
            count += AddBatch(chunks, slot, parcelNumber, slot.IsParcel ? frame.Share() : default, count);
        info = new PayloadInfo(Digest.Of(PayloadCoder.Transactions(frame, slot.IsParcel)), size + freshBytes, count);
        return PayloadCoder.Finish(wiring.Pool, frame, slot, parcelNumber);
    }

    /// <summary>A vertex's payload keeps its position when it is proposed again, so that is what names it.</summary>
    public void OnStored(LogPosition at)
    {
        for (int i = 0; i < _batches.Count; i++)
            _batches[i].At = _batches[i].At.IsNone ? at : _batches[i].At;
    }

    /// <summary>What the parcel held goes into the next payload, and keeps its place in the line for receipts.</summary>
    public void Requeue(LogPosition parcel)
    {
        for (int i = 0; i < _batches.Count; i++)
        {
            if (_batches[i].At == parcel && _batches[i].First is null)
                (_batches[i].IsRequeued, _requeued) = (true, _requeued + 1);
        }
    }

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
            for (int i = 0; vertex.Slot.Origin == self && i < _batches.Count; i++)
            {
                if (_batches[i].At != vertex.Payload.At)
                    continue;
                _batches[i].First = new Receipt(commit, position + _batches[i].CountBefore);
                recorder.OnOwnOutput(vertex.Slot, _batches[i].Count);
            }
            position += vertex.Count;
        }

        recorder.OnOutput(commit, position);
        SendReceipts();
    }

    /// <summary>Our payloads on their way may have been ordered in the gap, so nobody can say where they stand.</summary>
    public void OnGap()
    {
        for (int i = 0; i < _batches.Count; i++)
            _batches[i].First ??= _batches[i].IsRequeued ? null : default(Receipt);
        SendReceipts();
    }

    /// <summary>It was not ordered when its epoch ended, and cannot be proposed in the next.</summary>
    public void Abandon(LogPosition payload)
    {
        for (int i = 0; i < _batches.Count; i++)
            _batches[i].First ??= _batches[i].At == payload ? default(Receipt) : null;
        SendReceipts();
    }

    /// <summary>What an expired parcel held stays together, so an epoch with smaller payloads may have no room for it.</summary>
    public void AbandonRequeuedOver(int maxPayloadBytes)
    {
        for (int i = NextRequeued(0); i < _batches.Count; i = NextRequeued(i + 1))
        {
            if (_batches[i].Bytes > maxPayloadBytes)
                (_batches[i].First, _batches[i].IsRequeued, _requeued) = (default(Receipt), false, _requeued - 1);
        }

        SendReceipts();
    }

    /// <summary>A vertex of the epoch before will not be ordered.</summary>
    public void OnNewEpoch() => _vertexAwaitedSince = Clock.Never;

    /// <summary>For one that is no member.</summary>
    public void AbandonAll()
    {
        if (_waiting.Count > 0)
            AddBatch(_waiting.Count, default, 0, default, 0);
        for (int i = 0; i < _batches.Count; i++)
            (_batches[i].First, _batches[i].IsRequeued) = (_batches[i].First ?? default(Receipt), false);
        (_requeued, _vertexBytes) = (0, 0);
        wiring.Packer?.Forget();
        SendReceipts();
    }

    private int NextRequeued(int from)
    {
        from = _requeued == 0 ? _batches.Count : from;
        while (from < _batches.Count && !_batches[from].IsRequeued)
            from++;
        return from;
    }

    private int PackRequeued(int batches, PooledBuffer frame, Slot slot)
    {
        (int count, int bytes) = (0, 0);
        for (; batches > 0; batches--, _requeued--)
        {
            ref Batch batch = ref _batches[NextRequeued(0)];
            batch.Kept.Span[^batch.Bytes..].CopyTo(PayloadCoder.Transactions(frame, slot.IsParcel)[bytes..]);
            (batch.IsRequeued, batch.At, batch.CountBefore) = (false, default, count);
            (count, bytes) = (count + batch.Count, bytes + batch.Bytes);
        }
        return count;
    }

    private (int Chunks, int Bytes) ChunksWithin(int mostBytes)
    {
        (int chunks, int bytes) = (0, 0);
        while (chunks < _waiting.Count && bytes + _waiting[chunks].Transactions.Length <= mostBytes)
            bytes += _waiting[chunks++].Transactions.Length;
        return (chunks, bytes);
    }

    private void PackChunks(int chunks, Span<byte> free)
    {
        for (int i = 0; i < chunks; i++)
        {
            _waiting[i].Transactions.Span.CopyTo(free);
            free = free[_waiting[i].Transactions.Length..];
        }
    }

    /// <summary>Takes the first chunks, which have been packed, off the queue. Returns their transactions' count.</summary>
    private int AddBatch(int chunks, Slot slot, long parcelNumber, PooledBuffer kept, int countBefore)
    {
        (int bytes, int count, TimeSpan now, TimeSpan waited) = (0, 0, Clock.Now, default);
        for (int i = 0; i < chunks; i++)
        {
            Chunk chunk = _waiting.TakeFirst();
            bytes += chunk.Transactions.Length;
            _tickets.Add(new Ticket(chunk.Client, chunk.Count));
            (count, waited) = (count + chunk.Count, waited + (chunk.Count * (now - chunk.ReadAt)));
            wiring.AddQueuedBytes(-chunk.Cost);
            chunk.Transactions.Release();
        }

        wiring.Ingress.Wake();
        (_waitingBytes, _receiptAwaitedSince) = (_waitingBytes - bytes, Clock.Earlier(_receiptAwaitedSince, now));
        recorder.OnSealed(slot, parcelNumber, count, waited / count);
        _batches.Add(new Batch(chunks, count, bytes, now - (waited / count), kept, countBefore));
        return count;
    }

    /// <summary>Our payloads can be ordered out of turn, but each client gets its receipts in turn.</summary>
    private void SendReceipts()
    {
        while (_batches.Count > 0 && _batches[0].First is Receipt next)
        {
            (Batch batch, TimeSpan now) = (_batches.TakeFirst(), Clock.Now);
            batch.Kept.Release();
            recorder.Samples.Add(Measure.Commit, (now - batch.MeanReadAt).TotalSeconds, batch.Count);
            _receiptAwaitedSince = _batches.Count > 0 ? now : Clock.Never;
            for (int tickets = batch.Tickets; tickets > 0; tickets--)
            {
                Ticket ticket = _tickets.TakeFirst();
                if (ticket.Client != default)
                    wiring.Receipts.Post(new ChunkReceipts(ticket.Client, new ReceiptRun(next, ticket.Count)));
                next = next with { Position = next.Position + ticket.Count };
            }

            wiring.AddOpenChunks(-batch.Tickets);
        }
    }

    private readonly record struct Ticket(ClientId Client, int Count);

    /// <summary>Chunks that were sealed together, and that stay together.</summary>
    /// <param name="Kept">If they first went in a parcel, which may expire: a buffer that ends with them.</param>
    /// <param name="CountBefore">The transactions ahead of them in the payload at <see cref="At"/>.</param>
    private record struct Batch(int Tickets, int Count, int Bytes, TimeSpan MeanReadAt, PooledBuffer Kept, int CountBefore)
    {
        public LogPosition At { get; set; }

        public bool IsRequeued { get; set; }

        public Receipt? First { get; set; }
    }
}
