using System.Buffers;
using System.Threading.Channels;
using Microsoft.AspNetCore.Http;

namespace Angelfish.Node;

/// <summary>POST /v1/transactions. It is one more client of the client port, so the loops know nothing of HTTP.</summary>
internal sealed class TransactionsRoute(NodeSetup setup, Wiring wiring, Submitter? submitter)
{
    /// <summary>What a request that waits is taken to cost, however small its transaction.</summary>
    private const int LeastCost = 1024;

    /// <summary>Bodies past this size take turns, so that stalled ones hold little memory.</summary>
    private const int SmallBodyBytes = 16 * 1024;

    private static readonly TimeSpan BodyLimit = TimeSpan.FromSeconds(10);

    private readonly Channel<bool> _largeBodies = Channel.CreateBounded<bool>(16);

    /// <summary>The transactions without a receipt: those in the queue, and those in vertices on their way.</summary>
    private long _openBytes;

    public async Task HandleAsync(HttpContext context)
    {
        byte[]? transaction;
        try
        {
            transaction = context.Request.ContentLength > ClientWire.MaxTransactionBytes ? null : await ReadBodyAsync(context);
        }
        catch (OperationCanceledException) when (!context.RequestAborted.IsCancellationRequested)
        {
            context.Response.Headers.Connection = "close";
            await context.ReplyErrorAsync(
                StatusCodes.Status408RequestTimeout,
                "the body was not whole within the limit of 10 s, and was not taken; try again");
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

    private static Task RefuseAsFullAsync(HttpContext context)
    {
        context.Response.Headers.RetryAfter = "1";
        return context.ReplyErrorAsync(
            StatusCodes.Status429TooManyRequests, "the node's queue is full, and the transaction was not taken; try again");
    }

    /// <summary>Returns null as soon as the body is too long.</summary>
    private async Task<byte[]?> ReadBodyAsync(HttpContext context)
    {
        using var limit = CancellationTokenSource.CreateLinkedTokenSource(context.RequestAborted);
        limit.CancelAfter(BodyLimit);
        var body = new byte[Math.Min(SmallBodyBytes, context.Request.ContentLength + 1 ?? SmallBodyBytes)];
        int length = await context.Request.Body.ReadAtLeastAsync(body, body.Length, throwOnEndOfStream: false, limit.Token);
        if (length < body.Length)
            return body[..length];

        await _largeBodies.Writer.WriteAsync(true, limit.Token);
        byte[] large = ArrayPool<byte>.Shared.Rent(ClientWire.MaxTransactionBytes + 1);
        try
        {
            body.CopyTo(large, 0);
            Memory<byte> rest = large.AsMemory(length..(ClientWire.MaxTransactionBytes + 1));
            length += await context.Request.Body.ReadAtLeastAsync(rest, rest.Length, throwOnEndOfStream: false, limit.Token);
            return length <= ClientWire.MaxTransactionBytes ? large[..length] : null;
        }
        finally
        {
            ArrayPool<byte>.Shared.Return(large);
            _largeBodies.Reader.TryRead(out _);
        }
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
