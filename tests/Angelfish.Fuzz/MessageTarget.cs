namespace Angelfish.Fuzz;

/// <summary>
/// A Byzantine member's messages to real replicas, which must keep their promises, agree and go on committing. The first
/// byte says whether the member's own replica falls silent, and whether the committee changes meanwhile; then each message
/// follows a byte of <see cref="How"/>.
/// </summary>
internal sealed class MessageTarget : Target
{
    private const int MostMessages = 32;

    [Flags]
    private enum How : byte
    {
        None = 0,

        /// <summary>One bit for each honest validator.</summary>
        Recipients = 7,

        /// <summary>A share gets the member's true signature, which no fuzzer would find.</summary>
        Signed = 8,
        Bulk = 16,
        AfterPause = 32,

        /// <summary>Its stream names epoch 1, whichever the recipient runs.</summary>
        NextEpoch = 64,
    }

    public static (byte, byte) Shape(byte[] message) =>
        (message[0], (MessageKind)message[0] is MessageKind.Share or MessageKind.Certificate or MessageKind.Fetch
            ? message[1]
            : (byte)(message.Length / 100));

    public static List<byte[]> Requests(VirtualCluster cluster)
    {
        var writer = new WireWriter(0);
        VirtualCommit commit = cluster.Agreement.Log[5];
        OutputVertex vertex = commit.Vertices[0];
        byte[] record = [.. new WireWriter(0).Sized(commit.Record.Commit.Write(writer, [.. commit.Vertices])).Written];
        Slot SlotFor(FetchKind kind) => kind == FetchKind.Parcel
            ? Slot.OfParcel(vertex.Slot.Round, vertex.Slot.Origin)
            : new Slot(vertex.Slot.Round, vertex.Slot.Origin);
        return
        [
            .. Enum.GetValues<FetchKind>()
                .Select(kind => new Fetch(kind, SlotFor(kind), vertex.Digest, 6).Write(writer).ToArray()),
            new History(cluster.Agreement.Log[0].Record.Index + 1, 0, [], record).Write(writer).ToArray(),
            new Gone(9).Write(writer).ToArray(),
            new HistoryBase(6, commit.Record.ChainHash).Write(writer).ToArray(),
        ];
    }

    public override IEnumerable<byte[]> Seeds()
    {
        List<Envelope> sent = [];
        VirtualCluster cluster = World.Start(sent.Add);
        (int past, TimeSpan start) = (sent.Count, cluster.Time.Now);
        Require(
            cluster.Time.RunUntil(() => cluster.Validators[0].Replica?.IsCatchingUp == true, TimeSpan.FromSeconds(2)),
            "the world no longer leads to a catch-up, so no input would reach that code");
        int pauses = (int)((cluster.Time.Now - start).TotalMilliseconds / 10);
        cluster.Time.RunUntil(() => false, TimeSpan.FromMilliseconds(500));

        // What the others sign later cannot be known to the member, so no seed may hold it.
        IEnumerable<byte[]> future = sent.Skip(past)
            .Where(each => each.From == World.Byzantine && each.Kind is not (MessageKind.Certificate or MessageKind.History))
            .Select(each => each.Message).Distinct();
        yield return [1, .. future.Take(MostMessages).SelectMany(message => Step(message, How.AfterPause))];
        foreach (byte[] answer in Requests(cluster).TakeLast(3))
            yield return [0, .. Enumerable.Repeat(Step(answer, How.AfterPause), pauses + 4).SelectMany(step => step)];
        IEnumerable<byte[]> samples = sent.Take(past).Select(each => each.Message).Reverse().Concat(Requests(cluster));
        foreach (byte[][] some in samples.DistinctBy(Shape).Concat(future.DistinctBy(Shape)).Chunk(4))
        {
            yield return
                [0, .. some.SelectMany(each => Step(each, How.None)), .. some.SelectMany(each => Step(each, How.AfterPause))];
        }

        byte[][] ofChange = Changes(cluster);
        foreach (How epoch in new[] { How.None, How.NextEpoch })
        {
            IEnumerable<byte> steps = ofChange.Concat(Requests(cluster)).SelectMany(each => Step(each, epoch | How.AfterPause));
            yield return [0, .. steps];
            yield return [2, .. steps, .. steps];
        }

        Slot[] slots = [new(new Round(15), World.Byzantine), Slot.OfParcel(new Round(15), World.Byzantine)];
        foreach (byte[] payload in slots.SelectMany(slot => PayloadTarget.Samples(Pool, slot)))
            yield return [0, .. Step(payload, How.Bulk)];
    }

    protected override bool Run(Input input)
    {
        VirtualCluster cluster = World.Start();
        VirtualValidator[] honest = cluster.Validators[..World.Byzantine.Value];
        int mode = input.Byte();
        if ((mode & 2) != 0)
            World.Prepare(cluster);
        if (mode % 2 == 1)
            cluster.Network.Filter = envelope => envelope.IsDropped = envelope.From == World.Byzantine;
        for (int count = 0; count < MostMessages && !input.IsEmpty; count++)
            Deliver(cluster, (How)input.Byte(), input.Piece());

        long goal = honest.Max(each => each.CommitIndex) + 3;
        Require(
            cluster.Time.RunUntil(() => honest.All(each => each.CommitIndex >= goal), TimeSpan.FromMinutes(1)),
            "the honest validators stopped committing");
        Require(honest.All(each => each.Replica?.Signing == Signing.Active), "an honest validator stopped signing");
        Require(honest.SelectMany(each => each.Reports).All(each => each.Peer == World.Byzantine), "an honest one was blamed");
        return honest.All(each => each.Reports.Count == 0);
    }

    /// <summary>The certificates have the member's signature alone.</summary>
    private static byte[][] Changes(VirtualCluster cluster)
    {
        (Committee next, OutputRecord last) = (World.Next(cluster), cluster.Agreement.Log[5].Record);
        (Statement approval, Statement end) = (Statement.Approve(0, next.EpochId), Statement.End(last, next.EpochId));
        var member = new Bystander(cluster, cluster.Validators[World.Byzantine.Value]);
        var round =
            new Round(Enumerable.Range(16, 8).First(each => cluster.Schedule.Leader(new Round(each), 0) == World.Byzantine));
        ValidatorSet all = cluster.Committee.Everyone;
        return
        [
            [.. new Presence(0, 0, next.EpochId, CanSign: true, last.Index).Write(new WireWriter(0))],
            [.. new Presence(1, 1, default, CanSign: true, last.Index).Write(new WireWriter(0))],
            member.Signed(approval),
            member.Signed(end),
            ChangeForger.WithChange(
                cluster.HeaderOf(new Slot(round, World.Byzantine))
                    ?? throw new InvariantException($"round {round} has no header"),
                next, member.CertificateOf(CertificateKind.Approval, approval, all)),
            [.. new HandoverMessage(0, last, next.Encoded, member.CertificateOf(CertificateKind.End, end, all)).Write(new(0))],
        ];
    }

    private static byte[] Step(byte[] message, How how) => [(byte)(how | How.Recipients | How.Signed), .. Input.Piece(message)];

    private void Deliver(VirtualCluster cluster, How how, byte[] message)
    {
        cluster.Time.RunUntil(() => false, TimeSpan.FromMilliseconds(how.HasFlag(How.AfterPause) ? 10 : 0));
        if (how.HasFlag(How.Signed) && message is [(byte)MessageKind.Share or (byte)MessageKind.LightEcho, ..]
            && Share.TryRead(message, cluster.Committee, out Share share))
        {
            share = share with { Signature = cluster.Validators[World.Byzantine.Value].Signer.Sign(share.Statement) };
            message = share.Write(new WireWriter(0), isLight: message[0] == (byte)MessageKind.LightEcho).ToArray();
        }

        int recipients = (int)(how & How.Recipients);
        foreach (VirtualValidator to in cluster.Validators.Where(each => (recipients & (1 << each.Id.Value)) != 0))
        {
            long epoch = how.HasFlag(How.NextEpoch) ? 1 : 0;
            if (!how.HasFlag(How.Bulk))
                to.Tell(cluster.Time.Now, participant => participant.OnMessage(World.Byzantine, epoch, message));
            else if (PayloadCoder.TryInspect(message, cluster.Committee, Pool, out Slot slot, out PayloadInfo info))
                to.Tell(cluster.Time.Now, participant => participant.OnPayload(World.Byzantine, epoch, slot, info, message));
        }
    }
}
