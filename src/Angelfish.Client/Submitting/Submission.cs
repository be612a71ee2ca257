using System.Buffers;
using System.Buffers.Binary;

namespace Angelfish.Client;

/// <summary>One call's transactions, framed as on the wire. It is used only under its <see cref="Backlog"/>'s lock.</summary>
internal sealed class Submission : TaskCompletionSource<Receipt>
{
    private byte[]? _framed;
    private Memory<Receipt> _receipts;
    private int _open;

    /// <summary>One transaction, in an envelope if it is to be shown once.</summary>
    public Submission(ReadOnlySpan<byte> transaction, bool isOnce)
        : base(TaskCreationOptions.RunContinuationsAsynchronously)
    {
        int length = (isOnce ? OnceEnvelope.HeadBytes : 0) + transaction.Length;
        (_framed, _open, Count, IsOnce) = (new byte[ClientWire.LengthBytes + length], 1, 1, isOnce);
        BinaryPrimitives.WriteInt32BigEndian(_framed, length);
        transaction.CopyTo(_framed.AsSpan(^transaction.Length));
    }

    /// <summary>A batch, in a buffer from the pool.</summary>
    public Submission(ReadOnlySpan<ReadOnlyMemory<byte>> transactions, int framedBytes, Memory<Receipt> receipts)
        : base(TaskCreationOptions.RunContinuationsAsynchronously)
    {
        (_framed, _receipts) = (ArrayPool<byte>.Shared.Rent(framedBytes), receipts);
        _open = Count = transactions.Length;
        Span<byte> free = _framed;
        foreach (ReadOnlyMemory<byte> transaction in transactions)
        {
            BinaryPrimitives.WriteInt32BigEndian(free, transaction.Length);
            transaction.Span.CopyTo(free[ClientWire.LengthBytes..]);
            free = free[(ClientWire.LengthBytes + transaction.Length)..];
        }
    }

    public int Count { get; }

    public bool IsOnce { get; }

    public bool IsDone => _framed is null;

    /// <summary>How many transactions were sent, and not said to be untaken. For an envelope it never falls.</summary>
    public int Sent { get; set; }

    /// <summary>Rises when it is sent again, which takes the duty for it off the part that was sent before.</summary>
    public int Turn { get; set; }

    /// <summary>Whether its envelope has a nonce and an expiry that are still in use.</summary>
    public bool IsSealed { get; set; }

    public CancellationTokenRegistration Cancellation { private get; set; }

    public Timer? Deadline { private get; set; }

    public Span<byte> Framed => _framed;

    public Span<byte> EnvelopeBytes => Framed[ClientWire.LengthBytes..];

    public void OnReceipts(int first, int count, Receipt receipt)
    {
        if (IsDone)
            return;
        for (int i = 0; i < count && !_receipts.IsEmpty; i++)
            _receipts.Span[first + i] = receipt with { Position = receipt.Position + i };
        if ((_open -= count) == 0 && TryEnd())
            SetResult(receipt);
    }

    /// <summary>The caller gets the cause itself only if nothing can have been taken.</summary>
    public void Fail(Exception cause)
    {
        if (!TryEnd())
            return;
        string message = cause is ObjectDisposedException ? "the client was disposed" : cause.Message.TrimEnd('.');
        SetException(Sent == 0
            ? cause
            : new OutcomeUnknownException($"{message}; a transaction without a receipt may or may not commit", cause));
    }

    public void Cancel(CancellationToken token)
    {
        if (TryEnd())
            SetCanceled(token);
    }

    /// <summary>Its memory goes at once, though its parts may stand in queues for a while.</summary>
    private bool TryEnd()
    {
        if (_framed is null)
            return false;
        if (!_receipts.IsEmpty)
            ArrayPool<byte>.Shared.Return(_framed);
        (_framed, _receipts) = (null, default);
        Cancellation.Unregister();
        Deadline?.Dispose();
        return true;
    }
}

/// <summary>Some of a submission's transactions, which stand side by side from an offset on.</summary>
internal readonly record struct Part(Submission Of, int First, int Count, int Offset, int Turn)
{
    /// <summary>Whether somebody still waits for it, and no later copy has taken its place.</summary>
    public bool IsLive => !Of.IsDone && Turn == Of.Turn;

    /// <summary>All of it, in place of any copy that was sent.</summary>
    public static Part Anew(Submission submission) => new(submission, 0, submission.Count, 0, ++submission.Turn);

    /// <summary>What is left after some transactions, or after the one that reaches a number of bytes.</summary>
    public Part Skip(int count, int bytes = int.MaxValue)
    {
        (int skipped, int offset) = (Of.IsDone ? count : 0, Offset);
        for (; skipped < count && offset - Offset < bytes; skipped++)
            offset += ClientWire.LengthBytes + BinaryPrimitives.ReadInt32BigEndian(Of.Framed[offset..]);
        return this with { First = First + skipped, Count = Count - skipped, Offset = offset };
    }
}
