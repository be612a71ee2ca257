namespace Angelfish.Protocol;

internal enum Signing : byte
{
    Active = 0,

    /// <summary>The log may lack what we have signed, and we have not yet passed all of that.</summary>
    Recovering = 1,

    /// <summary>We were shown a signature of ours that the log lacks. Only a recovery ends this.</summary>
    Stopped = 2,
}

/// <summary>The rounds in which we sign nothing. Each change is a record in the log.</summary>
internal sealed class Abstention
{
    /// <summary>Nothing is signed for a round up to this one. The log holds all that we have signed above it.</summary>
    public Round Through { get; private set; }

    /// <summary>If we have stopped, the round of the signature that made us.</summary>
    public Round Cause { get; private set; }

    public bool IsStopped => Cause != Round.Genesis;

    public bool IsTotal => Through == Round.Never;

    /// <summary>How many unknown signatures of ours are being verified. Nothing is said meanwhile.</summary>
    public int Doubts { get; set; }

    public bool IsInDoubt => Doubts > 0;

    public bool MaySign(Round round) => round > Through;

    public void Change(Context context, Round through, Round cause = default)
    {
        (Through, Cause) = (through, cause);
        context.Outbox.Append(RecordKind.Abstain, Save(context.Scratch.Clear()).Written);
    }

    /// <summary>For a replica that has not started. Its first snapshot is the record.</summary>
    public void Inherit(Round cause) => (Through, Cause) = (Round.Never, cause);

    public WireWriter Save(WireWriter writer) => writer.Round(Through).Round(Cause);

    public void Load(ref WireReader reader) => (Through, Cause) = (reader.RoundOrGenesis(), reader.RoundOrGenesis());
}
