namespace Angelfish.Client;

/// <summary>Finds the end of the log from what several nodes say of it.</summary>
internal static class Heads
{
    public static readonly TimeSpan AnswerLimit = TimeSpan.FromSeconds(5);

    /// <summary>How long the others get once most have answered.</summary>
    private static readonly TimeSpan Grace = TimeSpan.FromMilliseconds(250);

    /// <summary>The lower median, so that one node which lags or lies does not decide.</summary>
    public static async Task<LogHead> FindAsync(Nodes nodes, CancellationToken cancel)
    {
        using var enough = CancellationTokenSource.CreateLinkedTokenSource(cancel);
        List<LogHead> heads = [];
        List<string?> problems = [];
        Task<NodeStatus>[] asking =
            [.. Enumerable.Range(0, nodes.Count).Select(node => nodes.AskAsync(node, AnswerLimit, enough.Token))];
        await foreach (Task<NodeStatus> answer in Task.WhenEach(asking).ConfigureAwait(false))
        {
            cancel.ThrowIfCancellationRequested();
            if (answer.IsCanceled)
                continue;
            NodeStatus status = await answer.ConfigureAwait(false);
            problems.Add(status.Problem);
            if (status.Head is not { Commit: >= 0 and < long.MaxValue } head)
                continue;
            heads.Add(head);
            if (heads.Count == (nodes.Count / 2) + 1)
                enough.CancelAfter(Grace);
        }

        return heads.Count > 0
            ? heads.OrderBy(head => head.Commit).ElementAt((heads.Count - 1) / 2)
            : throw new IOException(string.Join(" | ", problems));
    }
}
