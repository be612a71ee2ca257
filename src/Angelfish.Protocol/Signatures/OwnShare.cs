namespace Angelfish.Protocol;

/// <summary>A statement of ours. The log keeps it without its signature, which is made again if a peer needs it.</summary>
internal struct OwnShare
{
    private Share _share;
    private Stage _stage;

    private enum Stage : byte
    {
        None,
        Unsigned,
        Signing,
        Signed,
    }

    public readonly bool Exists => _stage != Stage.None;

    public readonly bool IsBeingSigned => _stage == Stage.Signing;

    public readonly Statement Statement => _share.Statement;

    /// <summary>A vote that announces a vertex can share that vertex's flush.</summary>
    private readonly Haste Haste => Statement is { Kind: Tag.Vote, Announces: true } ? Haste.Soon : Haste.Now;

    /// <summary>Logs the statement and asks for its signature. Saying two things in one place would be equivocation.</summary>
    public void Promise(Context context, in Statement statement)
    {
        Log(context, statement);

        // It will wait for both, so it is flushed while it is being signed.
        context.Outbox.AskForFlush(Haste);
        Sign(context);
    }

    /// <summary>Logs an echo and sends it without a signature.</summary>
    public void PromiseUnsigned(Context context, in Statement echo)
    {
        Log(context, echo);
        context.Outbox.Send(context.Peers, _share.Write(context.Scratch, isLight: true), Haste.Later);
    }

    public void Restore(in Statement statement) => (_share, _stage) = (new Share(statement, default), Stage.Unsigned);

    /// <summary>Asks for the signature, unless it is made or on its way. It goes to all peers when it comes.</summary>
    public void Sign(Context context)
    {
        if (_stage != Stage.Unsigned || !context.MaySay(Statement))
            return;
        _stage = Stage.Signing;
        context.Host.Sign(_share.Statement);
    }

    public void OnSigned(Context context, in Share share)
    {
        if (Exists && share.Statement == Statement)
        {
            (_share, _stage) = (share, Stage.Signed);
            SendTo(context, context.Peers);
        }
    }

    public void SendTo(Context context, in ValidatorSet recipients)
    {
        bool isLight = Statement.Kind == Tag.Echo && context.Unanimity.IsExpected;
        if (_stage != Stage.Signed)
            Sign(context);
        else if (context.MaySay(Statement))
            context.Outbox.Send(recipients, _share.Write(context.Scratch, isLight), Haste);
    }

    private void Log(Context context, in Statement statement)
    {
        if (Exists)
            throw new InvalidOperationException($"A second {statement.Kind} in round {statement.Round} was about to be signed.");
        context.Outbox.Append(RecordKind.Promise, statement.Write(context.Scratch.Clear()).Written);
        Restore(statement);
    }
}
