using System.Text.Json;
using Microsoft.AspNetCore.Http;

namespace Angelfish.Node;

/// <summary>The POSTs of transactions. They are one more client of the client port, so the loops know nothing of HTTP.</summary>
internal sealed class TransactionsRoute(Vitals vitals, Submitter? submitter, WaitingPlaces places)
{
    /// <summary>What a transaction that waits is taken to cost, however small it is.</summary>
    private const int LeastCost = 1024;

    private const string NotYet = "is not committed yet; it may still be, so sending it again can order it twice";

    private static readonly TimeSpan RoomWait = TimeSpan.FromSeconds(10);
    private static readonly TimeSpan RoomPoll = TimeSpan.FromMilliseconds(20);

    private readonly BodyReader _bodies = new(places);
    private readonly TaskCompletionSource _givenUp = new(TaskCreationOptions.RunContinuationsAsynchronously);

    /// <summary>The transactions without a receipt: those in the queue, and those in vertices on their way.</summary>
    private long _openBytes;
    private int _answering;

    /// <summary>Whether a request is between the decision to take it and the end of its answer.</summary>
    public bool IsAnswering => Volatile.Read(ref _answering) > 0;

    public bool AwaitsReceipts => IsAnswering || Volatile.Read(ref _openBytes) > 0;

    private bool IsFull => vitals.Wiring.IsQueueFull
        || Volatile.Read(ref _openBytes) >= vitals.Wiring.QueueLimitBytes + vitals.Committee.BudgetBytes;

    /// <summary>One that has only just started takes them, since a script that starts it posts at once.</summary>
    private string? Unavailability =>
        vitals.Wiring.HasStoppedSigning ? Refusals.StoppedSigning
        : vitals.Wiring.IsDraining ? Refusals.Stopping
        : vitals.Wiring.IsOutside ? Refusals.Outside
        : vitals.Wiring.Unfitness is not null && !vitals.IsStarting && vitals.Health is { IsFit: false } health
            ? Refusals.Unfit(health)
        : null;

    public Task PostOneAsync(HttpContext context) => HandleAsync(context, isBatch: false);

    public Task PostBatchAsync(HttpContext context) => HandleAsync(context, isBatch: true);

    /// <summary>Those that still wait are told that their outcome is not known.</summary>
    public void GiveUp() => _givenUp.TrySetResult();

    private async Task HandleAsync(HttpContext context, bool isBatch)
    {
        try
        {
            bool hasFoundRoom = false;
            int most = isBatch ? PostedBatch.MaxBytes : ClientWire.MaxTransactionBytes;
            byte[]? body = context.Request.ContentLength > most
                ? null
                : await _bodies.ReadAsync(context, most, async cancel => hasFoundRoom = await WaitForRoomAsync(cancel));
            if (body is null)
            {
                string problem = isBatch ? "the batch is too large; its body has at most 2 MiB" : ClientWire.TooLarge;
                await context.ReplyErrorAsync(StatusCodes.Status413PayloadTooLarge, problem);
                return;
            }

            List<byte[]> transactions = isBatch ? PostedBatch.Read(body)
                : ClientWire.CheckLength(body.Length) is string empty ? throw new FormatException(empty)
                : [body];
            await TakeAsync(context, transactions, isBatch, hasFoundRoom);
        }
        catch (FormatException error)
        {
            await context.ReplyErrorAsync(StatusCodes.Status400BadRequest, error.Message);
        }
        catch (TimeoutException slow)
        {
            context.Response.Headers.Connection = "close";
            await context.ReplyErrorAsync(StatusCodes.Status408RequestTimeout, $"{slow.Message}; it was not taken, so try again");
        }
        catch (NoPlaceException crowd)
        {
            await RefuseAsFullAsync(context, crowd.Message);
        }
    }

    private async Task TakeAsync(HttpContext context, List<byte[]> transactions, bool isBatch, bool hasFoundRoom)
    {
        // It counts before it looks, so a validator that begins to drain either sees it or is seen by it.
        Interlocked.Increment(ref _answering);
        try
        {
            if (submitter is null)
            {
                await context.ReplyErrorAsync(StatusCodes.Status403Forbidden, Refusals.VotesOnly);
            }
            else if (Unavailability is string cause)
            {
                context.Response.Headers.RetryAfter = "1";
                await context.ReplyErrorAsync(StatusCodes.Status503ServiceUnavailable, $"{cause}. Nothing was taken");
            }
            else if (!hasFoundRoom && IsFull)
            {
                await RefuseAsFullAsync(context, "the node's queue is full");
            }
            else
            {
                await places.HoldAsync(
                    context, () => ReplyAsync(context, [.. transactions.Select(each => SubmitAsync(submitter, each))], isBatch));
            }

            await context.Response.CompleteAsync();
        }
        finally
        {
            Interlocked.Decrement(ref _answering);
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

    private async Task ReplyAsync(HttpContext context, Task<Receipt>[] committing, bool isBatch)
    {
        await ((Task)Task.WhenAny(Task.WhenAll(committing), _givenUp.Task))
            .WaitAsync(vitals.Setup.Settings.HttpTimeout, context.RequestAborted)
            .ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        Receipt?[] receipts = [.. committing.Select(each => each.IsCompletedSuccessfully ? each.Result : (Receipt?)null)];
        string? problem = receipts.Contains(null) ? $"{(isBatch ? "a" : "the")} transaction {NotYet}"
            : receipts.Any(receipt => receipt?.Commit == 0) ? Refusals.LostInGap
            : null;
        await context.ReplyAsync(problem is null ? StatusCodes.Status200OK : StatusCodes.Status504GatewayTimeout, json =>
        {
            if (problem is not null)
                json.WriteString("error", problem);
            if (isBatch)
                WriteAll(json, receipts);
            else if (problem is null)
                Write(json, receipts[0].GetValueOrDefault());
        });
    }

    private static void WriteAll(Utf8JsonWriter json, Receipt?[] receipts)
    {
        json.WriteStartArray("receipts");
        foreach (Receipt? each in receipts)
        {
            if (each is not { Commit: > 0 } receipt)
            {
                json.WriteNullValue();
                continue;
            }

            json.WriteStartObject();
            Write(json, receipt);
            json.WriteEndObject();
        }
        json.WriteEndArray();
    }

    private static void Write(Utf8JsonWriter json, Receipt receipt)
    {
        json.WriteNumber("commit", receipt.Commit);
        json.WriteNumber("position", receipt.Position);
    }
}
