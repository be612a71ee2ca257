using Microsoft.AspNetCore.Http;

namespace Angelfish.Node;

/// <summary>POST /v1/transactions. It is one more client of the client port, so the loops know nothing of HTTP.</summary>
internal sealed class TransactionsRoute(Vitals vitals, Submitter? submitter, WaitingPlaces places)
{
    /// <summary>What a request that waits is taken to cost, however small its transaction.</summary>
    private const int LeastCost = 1024;

    private static readonly TimeSpan RoomWait = TimeSpan.FromSeconds(10);
    private static readonly TimeSpan RoomPoll = TimeSpan.FromMilliseconds(20);

    private readonly BodyReader _bodies = new(places);

    /// <summary>The transactions without a receipt: those in the queue, and those in vertices on their way.</summary>
    private long _openBytes;

    private bool IsFull => vitals.Wiring.IsQueueFull
        || Volatile.Read(ref _openBytes) >= vitals.Wiring.QueueLimitBytes + vitals.Setup.Committee.BudgetBytes;

    public async Task HandleAsync(HttpContext context)
    {
        try
        {
            await TakeAsync(context);
        }
        catch (NoPlaceException crowd)
        {
            await RefuseAsFullAsync(context, crowd.Message);
        }
    }

    private async Task TakeAsync(HttpContext context)
    {
        byte[]? transaction;
        bool hasFoundRoom = false;
        try
        {
            transaction = context.Request.ContentLength > ClientWire.MaxTransactionBytes
                ? null
                : await _bodies.ReadAsync(context, whenLarge: async cancel => hasFoundRoom = await WaitForRoomAsync(cancel));
        }
        catch (TimeoutException slow)
        {
            context.Response.Headers.Connection = "close";
            await context.ReplyErrorAsync(StatusCodes.Status408RequestTimeout, $"{slow.Message}; it was not taken, so try again");
            return;
        }

        if (ClientWire.CheckLength(transaction?.Length ?? long.MaxValue) is string problem)
        {
            await context.ReplyErrorAsync(
                transaction is null ? StatusCodes.Status413PayloadTooLarge : StatusCodes.Status400BadRequest, problem);
        }
        else if (submitter is null)
        {
            await context.ReplyErrorAsync(StatusCodes.Status403Forbidden, IngressRole.VotesOnly);
        }
        else if (vitals.Wiring.HasStoppedSigning)
        {
            await context.ReplyErrorAsync(StatusCodes.Status503ServiceUnavailable, IngressRole.StoppedSigning);
        }
        else if (!hasFoundRoom && IsFull)
        {
            await RefuseAsFullAsync(context, "the node's queue is full");
        }
        else
        {
            await places.HoldAsync(context, () => ReplyWithReceiptAsync(context, SubmitAsync(submitter, transaction ?? [])));
        }
    }

    private static Task RefuseAsFullAsync(HttpContext context, string cause)
    {
        context.Response.Headers.RetryAfter = "1";
        return context.ReplyErrorAsync(
            StatusCodes.Status429TooManyRequests, $"{cause}, and the transaction was not taken; try again");
    }

    /// <summary>Uploads that end together fill the queue for a moment, and sending one again would cost much.</summary>
    private async Task<bool> WaitForRoomAsync(CancellationToken cancel)
    {
        for (TimeSpan end = Clock.Now + RoomWait; IsFull; await Task.Delay(RoomPoll, cancel))
        {
            if (!vitals.IsAdvancing || Clock.Now > end)
                return false;
        }
        return true;
    }

    private async Task<Receipt> SubmitAsync(Submitter gateway, byte[] transaction)
    {
        int cost = Math.Max(LeastCost, transaction.Length);
        Interlocked.Add(ref _openBytes, cost);
        try
        {
            return await gateway.SubmitAsync(transaction);
        }
        finally
        {
            Interlocked.Add(ref _openBytes, -cost);
        }
    }

    private async Task ReplyWithReceiptAsync(HttpContext context, Task<Receipt> committing)
    {
        try
        {
            Receipt receipt = await committing.WaitAsync(vitals.Setup.Settings.HttpTimeout, context.RequestAborted);
            if (receipt.Commit == 0)
            {
                await context.ReplyErrorAsync(StatusCodes.Status504GatewayTimeout, IngressRole.LostInGap);
                return;
            }

            await context.ReplyAsync(StatusCodes.Status200OK, json =>
            {
                json.WriteNumber("commit", receipt.Commit);
                json.WriteNumber("position", receipt.Position);
            });
        }
        catch (TimeoutException)
        {
            await context.ReplyErrorAsync(
                StatusCodes.Status504GatewayTimeout,
                "the transaction is not committed yet; it may still be, so sending it again can order it twice");
        }
    }
}
