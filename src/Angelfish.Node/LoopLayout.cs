namespace Angelfish.Node;

/// <summary>Which role runs on which loop, by the loops' numbers.</summary>
/// <param name="Packing">Where full payloads are made ahead of time, unless there is only one loop.</param>
internal sealed record LoopLayout(int[] Network, int Consensus, int[] Signatures, int Ingress, int? Packing)
{
    /// <summary>A batch of certificates costs less than its parts, so spreading them further gains nothing.</summary>
    private const int MostSignatureLoops = 8;

    public int Count => Network.Concat(Signatures).Append(Consensus).Append(Ingress).Max() + 1;

    /// <summary>Past four cores, one in five goes to signatures and the rest to links, as far as either has a use.</summary>
    /// <param name="mostNetworkLoops">One for each peer, or just one if links cannot be spread.</param>
    public static LoopLayout For(int cores, int mostNetworkLoops)
    {
        int more = Math.Max(0, cores - 4);
        int network = Math.Min(more - (more / 5), Math.Max(0, mostNetworkLoops - 1));
        int signatures = Math.Min(more - network, MostSignatureLoops - 1);
        return cores switch
        {
            <= 1 => new([0], 0, [0], 0, null),
            2 => new([0], 1, [1], 0, 0),
            3 => new([0], 1, [2], 1, 2),
            _ => new([0, .. Enumerable.Range(4, network)], 1, [2, .. Enumerable.Range(4 + network, signatures)], 3, 3),
        };
    }

    public IEnumerable<string> RolesOf(int loop) =>
        new[] { ("network", Network), ("consensus", [Consensus]), ("signatures", Signatures), ("ingress", [Ingress]) }
            .Where(role => role.Item2.Contains(loop)).Select(role => role.Item1);
}
