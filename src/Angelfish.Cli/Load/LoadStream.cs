using System.Buffers.Binary;
using System.Net.Sockets;
using Angelfish.Runtime;

namespace Angelfish.Cli;

/// <summary>
/// The load on one node, which is number <paramref name="turn"/> of <paramref name="turns"/> that share the rate. At a
/// fixed rate, latency runs from the time at which a transaction was due, however much later the node took it.
/// </summary>
internal sealed class LoadStream(
    Socket socket, HostAndPort node, int turn, int turns, LoadPlan plan, LoadResult result, EventLoop loop,
    TimeSpan start)
    : IWatcher
{
    private const int BatchBytes = 128 * 1024;

    private readonly int _descriptor = (int)socket.Handle;
    private readonly int _stride = ClientWire.LengthBytes + plan.Size;
    private readonly byte[] _batch = new byte[Math.Max(BatchBytes, ClientWire.LengthBytes + plan.Size)];
    private readonly byte[] _replies = new byte[16 * 1024];
    private readonly Random _random = new();

    /// <summary>At the maximum rate: when each batch was made, and how many transactions had been made by its end.</summary>
    private readonly Queue<(TimeSpan At, long End)> _batches = new();

    private Range _unwritten;
    private int _replyBytes;
    private long _made;
    private long _receipts;
    private Readiness _watched;

    public bool HasEnded { get; private set; }

    public long Unanswered => _made - _receipts;

    private bool IsBlocked => _unwritten.Start.Value < _unwritten.End.Value;

    /// <summary>Sends what is due, and returns when more will be.</summary>
    public TimeSpan Send(TimeSpan now)
    {
        if (!IsBlocked && !HasEnded)
            MakeBatch(now);
        if (!HasEnded && now >= plan.End && (IsBlocked || DueBy(now) <= _made))
        {
            HasEnded = true;
            result.Unsent += Math.Max(0, DueBy(now) - _made);
        }
        Readiness wanted = IsBlocked ? Readiness.Readable | Readiness.Writable : Readiness.Readable;
        if (wanted != _watched)
            loop.Watch(_descriptor, this, _watched = wanted);
        return HasEnded
            ? Clock.Never
            : IsBlocked ? plan.End : plan.Rate is null ? now : Clock.Earlier(ScheduledAt(_made), plan.End);
    }

    public void OnReady(Readiness readiness)
    {
        if (readiness != Readiness.Writable)
            ReadReceipts();
        if ((readiness & Readiness.Writable) != 0)
            Write();
    }

    private TimeSpan ScheduledAt(long index) => TimeSpan.FromSeconds(((index * turns) + turn) / plan.Rate.GetValueOrDefault(1));

    private long DueBy(TimeSpan now) => plan.Rate is double rate
        ? (long)Math.Max(0, Math.Ceiling(((Clock.Earlier(now, plan.End).TotalSeconds * rate) - turn) / turns))
        : now < plan.End ? long.MaxValue : 0;

    private void MakeBatch(TimeSpan now)
    {
        int count = (int)Math.Clamp(DueBy(now) - _made, 0, _batch.Length / _stride);
        if (count == 0)
            return;
        _random.NextBytes(_batch.AsSpan(0, count * _stride));
        for (int i = 0; i < count; i++)
            BinaryPrimitives.WriteInt32BigEndian(_batch.AsSpan(i * _stride), plan.Size);
        _unwritten = ..(count * _stride);
        _made += count;
        result.Sent += count;
        if (plan.Rate is null)
            _batches.Enqueue((now, _made));
        Write();
    }

    private void Write()
    {
        ReadOnlySpan<byte> bytes = _batch.AsSpan(_unwritten);
        long written = Os.Send(_descriptor, bytes, bytes.Length);
        if (written is < 0 and not Os.WouldBlock)
        {
            // The node may have said why.
            ReadReceipts();
            throw new IOException($"cannot send to {node}: {Os.Describe(written)}");
        }
        _unwritten = (_unwritten.Start.Value + (int)Math.Max(0, written)).._unwritten.End;
    }

    private void ReadReceipts()
    {
        long count = Os.Receive(_descriptor, _replies.AsSpan(_replyBytes), _replies.Length - _replyBytes);
        if (count == Os.WouldBlock)
            return;
        if (count <= 0)
            throw new IOException($"{node} closed the connection with {Unanswered:N0} transactions that have no receipt");
        ReadOnlySpan<byte> rest = _replies.AsSpan(0, _replyBytes + (int)count);
        TimeSpan now = Clock.Now - start;
        for (; rest is [(byte)ReplyKind.Receipts, ..]
            && rest.Length >= ClientWire.ReceiptsBytes; rest = rest[ClientWire.ReceiptsBytes..])
        {
            Count(ClientWire.ReadReceipts(rest).Count, now);
        }

        if (rest is [not (byte)ReplyKind.Receipts, _, ..])
            throw new IOException($"{node} refused: {ClientWire.ReadErrorText(rest[2..])}");
        rest.CopyTo(_replies);
        _replyBytes = rest.Length;
    }

    private void Count(int receipts, TimeSpan now)
    {
        if (receipts > Unanswered)
            throw new IOException($"{node} sent receipts for more transactions than it was given");
        for (long end = _receipts + receipts; _receipts < end;)
        {
            (TimeSpan scheduled, long sameUntil) = plan.Rate is null ? _batches.Peek() : (ScheduledAt(_receipts), _receipts + 1);
            long count = Math.Min(end, sameUntil) - _receipts;
            result.Add(scheduled, now, count);
            _receipts += count;
            if (_receipts == sameUntil)
                _batches.TryDequeue(out _);
        }
    }
}
