using Microsoft.AspNetCore.Http;

namespace Angelfish.Node;

/// <summary>The POSTs that wait for the node: for memory, for room in the queue or for a commit. None gives way.</summary>
internal sealed class WaitingPlaces(int limit)
{
    private int _taken;

    /// <exception cref="NoPlaceException">Too many wait already, and <paramref name="wait"/> was not called.</exception>
    public async Task HoldAsync(HttpContext context, Func<Task> wait)
    {
        var connection = HttpConnection.Of(context);
        try
        {
            connection.IsOwed = Interlocked.Increment(ref _taken) <= limit;
            await (connection.IsOwed
                ? wait()
                : throw new NoPlaceException($"the node has its limit of {limit} requests that wait for a commit"));
        }
        finally
        {
            (connection.ActiveAt, connection.IsOwed) = (Clock.Now, false);
            Interlocked.Decrement(ref _taken);
        }
    }
}

internal sealed class NoPlaceException(string message) : Exception(message);
