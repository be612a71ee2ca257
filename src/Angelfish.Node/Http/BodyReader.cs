using Microsoft.AspNetCore.Http;

namespace Angelfish.Node;

/// <summary>Reads the bodies of POSTs, in memory that they take from one <see cref="UploadRoom"/> as their bytes come.</summary>
internal sealed class BodyReader(WaitingPlaces places)
{
    private const int PieceBytes = UploadRoom.SmallBytes;

    private static readonly TimeSpan SilenceLimit = TimeSpan.FromSeconds(10);
    private static readonly TimeSpan LookInterval = TimeSpan.FromMilliseconds(500);

    private readonly UploadRoom _room = new();
    private readonly Lock _lock = new();

    /// <summary>Returns null as soon as the body is too long.</summary>
    /// <param name="whenLarge">A large body that is whole keeps its memory until this ends.</param>
    /// <exception cref="TimeoutException">The client has stalled, or is in the way of others.</exception>
    public async Task<byte[]?> ReadAsync(HttpContext context, int mostBytes, Func<CancellationToken, Task> whenLarge)
    {
        using var admitted = new SemaphoreSlim(0);
        var upload = new Upload { OnAdmitted = () => admitted.Release() };
        upload.Begin(Clock.Now);
        List<byte[]> pieces = [new byte[Math.Min(PieceBytes, context.Request.ContentLength + 1 ?? PieceBytes)]];
        try
        {
            int length = 0;
            while (await ReceiveAsync(context, upload, pieces[^1].AsMemory(length % PieceBytes)) is > 0 and int count)
            {
                if ((length += count) > mostBytes)
                    return null;
                lock (_lock)
                    upload.OnArrived(length, Clock.Now);
                HttpConnection.Of(context).ActiveAt = Clock.Now - upload.Lag(Clock.Now);
                if (length == context.Request.ContentLength)
                    break;
                if (length % PieceBytes != 0)
                    continue;
                while (!TryGrow(upload, length + PieceBytes))
                    await places.HoldAsync(context, () => admitted.WaitAsync(context.RequestAborted));
                pieces.Add(new byte[PieceBytes]);
            }

            if (pieces.Count > 1)
                await places.HoldAsync(context, () => whenLarge(context.RequestAborted));
            return Join(pieces, length);
        }
        finally
        {
            lock (_lock)
            {
                _room.Leave(upload);
                _room.Admit(Clock.Now);
            }
        }
    }

    private static byte[] Join(List<byte[]> pieces, int length)
    {
        var body = new byte[length];
        for (int at = 0; at < length; at += PieceBytes)
            pieces[at / PieceBytes].AsSpan(0, Math.Min(PieceBytes, length - at)).CopyTo(body.AsSpan(at));
        return body;
    }

    private bool TryGrow(Upload upload, int bytes)
    {
        lock (_lock)
        {
            if (!_room.MayGrow(upload, Clock.Now))
                return false;
            _room.Hold(upload, bytes);
            return true;
        }
    }

    private async ValueTask<int> ReceiveAsync(HttpContext context, Upload upload, Memory<byte> free)
    {
        using var cancel = CancellationTokenSource.CreateLinkedTokenSource(context.RequestAborted);
        Task<int> reading = context.Request.Body.ReadAsync(free, cancel.Token).AsTask();
        while (!reading.IsCompleted)
        {
            // A dripper is judged before each wait, since its bytes may come more often than we look.
            if (ProblemOf(upload) is string problem)
            {
                await cancel.CancelAsync();
                await ((Task)reading).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
                throw new TimeoutException(problem);
            }

            await ((Task)reading).WaitAsync(LookInterval).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        }
        return await reading;
    }

    private string? ProblemOf(Upload upload)
    {
        lock (_lock)
        {
            return upload.Silence(Clock.Now) > SilenceLimit ? "nothing more of the transaction came within the limit of 10 s"
                : _room.IsInTheWay(upload, Clock.Now) ? UploadRoom.TooSlow
                : null;
        }
    }
}
