namespace Angelfish.Client;

/// <summary>Keeps one line open while transactions wait, and moves on to the next node when that is retired.</summary>
internal sealed class Dispatcher(Nodes nodes, Backlog backlog, DoubtfulReceipts doubtful)
{
    private static readonly TimeSpan LongestPatience = TimeSpan.FromHours(1);

    private readonly NodeRing _ring = new(nodes, nodes.Options.ReconnectTimeout);
    private readonly List<(SubmitLine Line, Task Running)> _lines = [];
    private TimeSpan _patience = nodes.Options.FailoverTimeout;

    /// <summary>Runs until the backlog is closed, which must come before the cancellation.</summary>
    public async Task RunAsync(CancellationToken disposal)
    {
        while (!disposal.IsCancellationRequested)
        {
            try
            {
                Task? idle;
                lock (backlog.Gate)
                    idle = backlog.TryPeek(out _) ? null : backlog.Changed;
                await (idle ?? ServeAsync(disposal)).WaitAsync(disposal).ConfigureAwait(false);
            }
            catch (Exception error) when (!disposal.IsCancellationRequested)
            {
                GiveUp(error as IOException ?? new IOException($"cannot connect: {error.Message}", error));
                await Task.Delay(NodeRing.Pause, disposal).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
            }
            catch (Exception)
            {
                // The client is being disposed.
            }
        }

        Task[] running;
        lock (backlog.Gate)
        {
            _lines.ForEach(each => each.Line.Close(new ObjectDisposedException(nameof(AngelfishClient))));
            running = [.. _lines.Select(each => each.Running)];
        }

        await Task.WhenAll(running).ConfigureAwait(false);
    }

    private async Task ServeAsync(CancellationToken disposal)
    {
        NodeConnection node = await _ring.ConnectAsync(OpenAsync, disposal).ConfigureAwait(false);
        var line = new SubmitLine(nodes, node, backlog, doubtful, _patience);
        lock (backlog.Gate)
        {
            backlog.Obstacle = null;
            _lines.RemoveAll(each => each.Running.IsCompleted);
            _lines.Add((line, line.RunAsync()));
            if (backlog.IsClosed)
                line.Close(new ObjectDisposedException(nameof(AngelfishClient)));
        }

        Exception cause = await line.Retired.WaitAsync(disposal).ConfigureAwait(false);
        nodes.Logger.StoppedSubmitting(cause.Message);
        nodes.First = _ring.Next;
        lock (backlog.Gate)
        {
            backlog.Obstacle = cause.Message;
            if (line.HasServed || !backlog.TryPeek(out _))
                _ring.OnProgress();
            else
                _ring.OnFailure(cause);

            // If every node is slow, sending envelopes again and again would only make them slower.
            _patience = line.HasServed ? nodes.Options.FailoverTimeout : _patience;
            _patience *= line.HasStalled && _patience < LongestPatience ? 2 : 1;
        }
    }

    private async Task<NodeConnection> OpenAsync(int node, CancellationToken cancel)
    {
        try
        {
            NodeConnection connection =
                await nodes.OpenAsync(node, ClientMode.SubmitWithFailover, 0, cancel).ConfigureAwait(false);
            lock (backlog.Gate)
            {
                if (connection.Mode == ClientMode.SubmitWithFailover || !backlog.HasOnce)
                    return connection;
            }

            connection.Dispose();
            throw new IOException($"{connection.Name} {SubmitLine.TooOld}");
        }
        catch (IOException error)
        {
            lock (backlog.Gate)
                backlog.Obstacle = error.Message;
            throw;
        }
    }

    /// <summary>An envelope that may have been taken is not left in doubt while any node may come back.</summary>
    private void GiveUp(IOException cause)
    {
        bool isFinal = cause is AccessDeniedException;
        lock (backlog.Gate)
            backlog.Fail(cause, submission => isFinal || submission is not { IsOnce: true, Sent: > 0 });
    }
}
