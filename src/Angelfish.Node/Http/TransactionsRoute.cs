using System.Buffers;
using System.IO.Pipelines;
using Microsoft.AspNetCore.Http;

namespace Angelfish.Node;

/// <summary>POST /v1/transactions. It is one more client of the client port, so the loops know nothing of HTTP.</summary>
internal sealed class TransactionsRoute(NodeSetup setup, Wiring wiring, Submitter? submitter)
{
    /// <summary>What a request that waits is taken to cost, however small its transaction.</summary>
    private const int LeastCost = 1024;

    /// <summary>The transactions without a receipt: those in the queue, and those in vertices on their way.</summary>
    private long _openBytes;

    public async Task HandleAsync(HttpContext context)
    {
        byte[]? transaction = context.Request.ContentLength > ClientWire.MaxTransactionBytes
            ? null
            : await ReadBodyAsync(context);
        if (ClientWire.CheckLength(transaction?.Length ?? long.MaxValue) is string problem)
        {
            await context.ReplyErrorAsync(
                transaction is null ? StatusCodes.Status413PayloadTooLarge : StatusCodes.Status400BadRequest, problem);
        }
        else if (submitter is null)
        {
            await context.ReplyErrorAsync(StatusCodes.Status403Forbidden, IngressRole.VotesOnly);
        }
        else if (wiring.HasStoppedSigning)
        {
            await context.ReplyErrorAsync(StatusCodes.Status503ServiceUnavailable, IngressRole.StoppedSigning);
        }
        else if (wiring.IsQueueFull || Volatile.Read(ref _openBytes) >= wiring.QueueLimitBytes + setup.Committee.BudgetBytes)
        {
            await RefuseAsFullAsync(context);
        }
        else
        {
            await ReplyWithReceiptAsync(context, SubmitAsync(submitter, transaction ?? []));
        }
    }

    /// <summary>Returns null as soon as the body is too long.</summary>
    private static async Task<byte[]?> ReadBodyAsync(HttpContext context)
    {
        PipeReader body = context.Request.BodyReader;
        ReadResult read = await body.ReadAtLeastAsync(ClientWire.MaxTransactionBytes + 1, context.RequestAborted);
        byte[]? transaction = read.Buffer.Length <= ClientWire.MaxTransactionBytes ? read.Buffer.ToArray() : null;
        body.AdvanceTo(read.Buffer.End);
        return transaction;
    }

    private static Task RefuseAsFullAsync(HttpContext context)
    {
        context.Response.Headers.RetryAfter = "1";
        return context.ReplyErrorAsync(
            StatusCodes.Status429TooManyRequests, "the node's queue is full, and the transaction was not taken; try again");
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
            Receipt receipt = await committing.WaitAsync(setup.Settings.HttpTimeout, context.RequestAborted);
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
