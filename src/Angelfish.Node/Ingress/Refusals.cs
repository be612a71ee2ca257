namespace Angelfish.Node;

/// <summary>What clients are told, on either port, when their transactions are not taken or have no receipt.</summary>
internal static class Refusals
{
    public const string VotesOnly = "this validator only votes (propose is never); send transactions to another";
    public const string StoppedSigning = "this validator has stopped signing, and its log says why; send transactions to another";
    public const string Stopping = "this validator is stopping; send transactions to another";
    public const string Outside = "this validator is not in the committee, or is about to leave it; send transactions to another";

    public const string LostInGap =
        "this validator passed over some commits, or the committee changed, so it cannot say whether the transaction is in one";

    public const string NotUnderstood = $"{ClientWire.NotUnderstood}; this node speaks version 1 of the client protocol";

    public static string Unfit(Health health) =>
        $"this validator cannot order now, since {health.Ailment}; waiting for {health.WaitingFor}";
}
