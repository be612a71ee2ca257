namespace Angelfish.Client;

/// <summary>
/// The transactions that wait for a node, in the order of the calls. Its lock guards all of a client's submitting, and only
/// <see cref="Submit"/> takes it by itself.
/// </summary>
internal sealed class Backlog
{
    private readonly TimeSpan _timeout;
    private readonly Action<object?, CancellationToken> _onCancelled;
    private Queue<Part> _waiting = new();

    /// <summary>What is left of a batch that is being sent. It comes before the others.</summary>
    private Part? _begun;
    private TaskCompletionSource? _changed;
    private int _abandoned;

    public Backlog(TimeSpan timeout)
    {
        _timeout = timeout;
        _onCancelled = (submission, token) => Abandon((Submission)submission!, each => each.Cancel(token));
    }

    public Lock Gate { get; } = new();

    public bool IsClosed { get; private set; }

    /// <summary>Why the last node was left or none could be reached, while there is no other.</summary>
    public string? Obstacle { get; set; }

    public bool HasOnce => _waiting.Append(_begun ?? default).Any(part => part.Of is { IsOnce: true } && part.IsLive);

    /// <summary>Completes at the next <see cref="Wake"/>.</summary>
    public Task Changed => (_changed ??= new(TaskCreationOptions.RunContinuationsAsynchronously)).Task;

    internal int Length => _waiting.Count;

    public Task<Receipt> Submit(Submission submission, CancellationToken cancel)
    {
        lock (Gate)
        {
            ObjectDisposedException.ThrowIf(IsClosed, typeof(AngelfishClient));
            if (_timeout != Timeout.InfiniteTimeSpan)
                submission.Deadline = new Timer(OnTimedOut, submission, _timeout, Timeout.InfiniteTimeSpan);
            submission.Cancellation = cancel.UnsafeRegister(_onCancelled, submission);
            if (!submission.IsDone)
                _waiting.Enqueue(Part.Anew(submission));
            Wake();
        }

        return submission.Task;
    }

    public void Wake()
    {
        _changed?.SetResult();
        _changed = null;
    }

    public bool TryPeek(out Part part)
    {
        while (_begun is not { IsLive: true } && _waiting.TryDequeue(out part))
            _begun = part;
        part = _begun.GetValueOrDefault();
        return _begun is { IsLive: true };
    }

    /// <summary>Takes the start of the part that was peeked at, up to the transaction that reaches a number of bytes.</summary>
    public Part Take(int bytes, out int length)
    {
        Part whole = _begun.GetValueOrDefault(), rest = whole.Skip(whole.Count, bytes);
        (_begun, length) = (rest.Count > 0 ? rest : null, rest.Offset - whole.Offset);
        return whole with { Count = whole.Count - rest.Count };
    }

    /// <summary>They go before all that wait.</summary>
    public void PutBack(IEnumerable<Part> parts)
    {
        Rebuild(parts);
        if (IsClosed)
            Close();
        Wake();
    }

    public void Fail(Exception cause, Func<Submission, bool> isGivenUp)
    {
        Rebuild([]);
        foreach (Part part in _waiting.Where(part => isGivenUp(part.Of)))
            part.Of.Fail(cause);
        Rebuild([]);
    }

    public void Close()
    {
        IsClosed = true;
        Fail(new ObjectDisposedException(nameof(AngelfishClient)), _ => true);
        Wake();
    }

    /// <summary>Afterwards all the live parts, and only those, are in the queue itself.</summary>
    private void Rebuild(IEnumerable<Part> first)
    {
        IEnumerable<Part> all = (_begun is Part begun ? first.Append(begun) : first).Concat(_waiting);
        (_waiting, _begun, _abandoned) = (new(all.Where(part => part.IsLive)), null, 0);
    }

    private void OnTimedOut(object? submission) => Abandon((Submission)submission!, each => each.Fail(new IOException(
        $"{(each.Sent > 0 ? "no receipt came" : "no node took the transaction")} within {_timeout.TotalSeconds:0.###} s" +
        (Obstacle is null ? "" : $": {Obstacle}"))));

    private void Abandon(Submission submission, Action<Submission> end)
    {
        lock (Gate)
        {
            end(submission);
            if (++_abandoned > _waiting.Count / 2)
                Rebuild([]);
        }
    }
}
