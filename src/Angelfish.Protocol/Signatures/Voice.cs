namespace Angelfish.Protocol;

/// <summary>Logs, signs and sends our statements. Nothing else speaks in our name.</summary>
internal sealed class Voice(Context context, Unanimity unanimity)
{
    private readonly Deque<(LogPosition After, Share Share)> _uncounted = new(context.ReservedEntries);

    /// <summary>Logs the statement and asks for its signature. Saying two things in one place would be equivocation.</summary>
    public void Promise(ref OwnShare own, in Statement statement)
    {
        Log(ref own, statement);

        // It will wait for both, so it is flushed while it is being signed.
        context.Outbox.AskForFlush(HasteOf(statement));
        Sign(ref own);
    }

    /// <summary>Logs an echo or a vote, and sends it without a signature.</summary>
    public void PromiseUnsigned(ref OwnShare own, in Statement statement)
    {
        Log(ref own, statement);
        SendUnsigned(own, context.Peers);
    }

    public void SendUnsigned(in OwnShare own, in ValidatorSet recipients)
    {
        Haste haste = own.Statement.Kind == Tag.Echo ? Haste.Later : HasteOf(own.Statement);
        context.Outbox.Send(recipients, own.Share.Write(context.Scratch, isLight: true), haste);
    }

    /// <summary>Asks for the signature, unless it is made or on its way. It goes to all peers when it comes.</summary>
    public void Sign(ref OwnShare own)
    {
        if (own.Stage != SigningStage.Unsigned || !context.MaySay(own.Statement))
            return;
        own.Stage = SigningStage.Signing;
        context.Host.Sign(own.Statement);
    }

    public void OnSigned(ref OwnShare own, in Share share)
    {
        if (own.Exists && share.Statement == own.Statement)
        {
            (own.Share, own.Stage) = (share, SigningStage.Signed);
            Send(ref own, context.Peers);
        }
    }

    /// <summary>
    /// Our share of a checkpoint or of a change counts for us as late as it can for a peer: when the log before it is durable.
    /// Hosts publish such certificates at once, and a crash must not be able to take back the commit that one names.
    /// </summary>
    public void CountWhenDurable(in Share share) => _uncounted.Add((context.Outbox.AskForFlush(), share));

    public bool TryTakeDurable(out Share share)
    {
        bool isDurable = _uncounted.Count > 0 && context.Outbox.IsDurable(_uncounted[0].After);
        share = isDurable ? _uncounted.TakeFirst().Share : default;
        return isDurable;
    }

    public void Send(ref OwnShare own, in ValidatorSet recipients)
    {
        if (own.Stage != SigningStage.Signed)
        {
            Sign(ref own);
        }
        else if (context.MaySay(own.Statement))
        {
            bool isLight = own.Statement.Kind == Tag.Echo && unanimity.IsExpected;
            context.Outbox.Send(recipients, own.Share.Write(context.Scratch, isLight), HasteOf(own.Statement));
        }
    }

    /// <summary>A vote that announces a vertex can share that vertex's flush.</summary>
    private static Haste HasteOf(in Statement statement) =>
        statement is { Kind: Tag.Vote, Announces: true } ? Haste.Soon : Haste.Now;

    private void Log(ref OwnShare own, in Statement statement)
    {
        if (own.Exists)
            throw new InvalidOperationException($"A second {statement.Kind} in round {statement.Round} was about to be signed.");
        context.Outbox.Append(RecordKind.Promise, statement.Write(context.Scratch.Clear()).Written);
        own.Restore(statement);
    }
}
