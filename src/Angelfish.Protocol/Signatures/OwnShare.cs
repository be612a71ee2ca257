namespace Angelfish.Protocol;

/// <summary>A statement of ours. The log keeps it without its signature, which is made again if a peer needs it.</summary>
internal struct OwnShare
{
    public Share Share;
    public SigningStage Stage;

    public readonly bool Exists => Stage != SigningStage.None;

    public readonly Statement Statement => Share.Statement;

    public void Restore(in Statement statement) => (Share, Stage) = (new Share(statement, default), SigningStage.Unsigned);
}

internal enum SigningStage : byte
{
    None,
    Unsigned,
    Signing,
    Signed,
}
