namespace Angelfish.Simulation;

internal sealed record VirtualCommit(
    OutputRecord Record, IReadOnlyList<OutputVertex> Vertices, IReadOnlyList<TransactionRun> Transactions);

/// <summary>Watches the honest validators from outside, to check them or to measure them.</summary>
internal abstract class Observer
{
    /// <summary>The log is about to be replayed. <see cref="OnLogged"/> follows for each record in it.</summary>
    public virtual void OnStarting(VirtualValidator validator)
    {
    }

    public virtual void OnLogged(VirtualValidator validator, RecordKind kind, byte[] record, LogPosition at)
    {
    }

    public virtual void OnSent(VirtualValidator validator, byte[] message)
    {
    }

    public virtual void OnSentTo(VirtualValidator validator, in ValidatorSet recipients, byte[] message)
    {
    }

    public virtual void OnOutput(VirtualValidator validator, VirtualCommit commit)
    {
    }
}
