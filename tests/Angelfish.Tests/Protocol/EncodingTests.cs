using static Angelfish.Tests.Golden;

namespace Angelfish.Tests;

/// <summary>
/// Every encoding against bytes written out from its layout, and back. A change here breaks the wire or the log.
/// </summary>
public class EncodingTests
{
    private static readonly Committee Committee = Golden.Committee;
    private static readonly Round Seven = new(7);
    private static readonly Statement Echo = Statement.Echo(SlotOf(7, 2), DigestOf(0xAA));
    private static readonly Edge[] Edges = [new(SlotOf(4, 1), DigestOf(0xB1)), new(SlotOf(6, 0), DigestOf(0xB2))];

    private readonly WireWriter _writer = new(0);

    [Fact]
    public void Shares_and_what_they_sign()
    {
        (Statement, string)[] cases =
        [
            (Statement.Vote(Seven, 2, announces: true), "01 07 00*7 0200 01"),
            (Echo, "02 07 00*7 0200 aa*32"),
            (Statement.Timeout(Seven), "03 07 00*7"),
            (Statement.Checkpoint(0x0109, DigestOf(0xCC)), "04 0901 00*6 cc*32"),
        ];
        foreach (var (statement, fields) in cases)
        {
            byte[] message = Bytes($"01 {fields} 51*96");
            Assert.Equal(message, new Share(statement, Golden.Signature).Write(_writer).ToArray());
            Assert.True(Share.TryRead(message, Committee, out var share));
            Assert.Equal(statement, share.Statement);
            Assert.Equal(message, share.Write(_writer).ToArray());
            Assert.Equal(
                [.. "angelfish"u8, .. Bytes($"{ChainId} {fields}")],
                new Domain(Committee.ChainId).SignedBytes(statement).ToArray());
            AssertOnlyWholeIsRead(message, bytes => Share.TryRead(bytes, Committee, out _));
        }
    }

    [Fact]
    public void Light_echoes()
    {
        Assert.Equal(Bytes("0a 02 07 00*7 0200 aa*32"), new Share(Echo, default).Write(_writer, isLight: true).ToArray());
        AssertOnlyWholeIsRead(
            _writer.Written.ToArray(), bytes => Share.TryRead(bytes, Committee, out var share) && !share.IsSigned);
        Assert.Equal(
            Bytes("0a 02 07 00*7 0200 aa*32 51*96"), new Share(Echo, Golden.Signature).Write(_writer, isLight: true).ToArray());
        Assert.True(Share.TryRead(_writer.Written, Committee, out var signed) && signed.IsSigned);
        Assert.False(Share.TryRead(Bytes("0a 03 07 00*7"), Committee, out _));
        Assert.False(Share.TryRead(Bytes("01 02 07 00*7 0200 aa*32"), Committee, out _));
    }

    [Theory]
    [InlineData("01 00*8 0000 00")]
    [InlineData("01 ff*8 0000 00")]
    [InlineData("01 07 00*7 0300 00")]
    [InlineData("01 07 00*7 0100 02")]
    [InlineData("02 07 00*7 0500 aa*32")]
    [InlineData("05 07 00*7")]
    public void A_statement_out_of_range_is_refused(string fields) =>
        Assert.False(Share.TryRead(Bytes($"01 {fields} 51*96"), Committee, out _));

    [Fact]
    public void Certificates()
    {
        var (none, first) = (Statement.Vote(Seven, 0, false), Statement.Vote(Seven, 1, true));
        (byte[], string)[] cases =
        [
            (CertificateOf(CertificateKind.Vertex, (Echo, [1, 3, 4])), "01 0100 02 07 00*7 0200 aa*32 1a"),
            (CertificateOf(CertificateKind.Timeout, (Statement.Timeout(Seven), [2, 3, 4])), "02 0100 03 07 00*7 1c"),
            (CertificateOf(CertificateKind.NoVote, (none, [1, 3]), (first, [4])),
                "03 0200 01 07 00*7 0000 00 0a 01 07 00*7 0100 01 10"),
            (CertificateOf(CertificateKind.Vote, (none, [0])), "04 0100 01 07 00*7 0000 00 01"),
            (CertificateOf(CertificateKind.Commit, (first, [0, 1])), "05 0100 01 07 00*7 0100 01 03"),
            (CertificateOf(CertificateKind.Checkpoint, (Statement.Checkpoint(9, DigestOf(0xCC)), [4])),
                "06 0100 04 09 00*7 cc*32 10"),
            (CertificateOf(CertificateKind.Evidence, (none, [2]), (first, [2])),
                "07 0200 01 07 00*7 0000 00 04 01 07 00*7 0100 01 04"),
            (CertificateOf(CertificateKind.Reminder, (first, [2])), "08 0100 01 07 00*7 0100 01 04"),
        ];
        var certificate = new Certificate(Committee);
        foreach (var (message, fields) in cases)
        {
            Assert.Equal(Bytes($"04 {fields} 51*96"), message);
            Assert.True(certificate.TryRead(message));
            Assert.Equal(message, certificate.Write(_writer).ToArray());
            AssertOnlyWholeIsRead(message, bytes => certificate.TryRead(bytes));
        }
    }

    [Fact]
    public void A_certificate_that_does_not_prove_its_kind_is_refused()
    {
        var (none, first) = (Statement.Vote(Seven, 0, false), Statement.Vote(Seven, 1, true));
        byte[][] cases =
        [
            CertificateOf(CertificateKind.Vertex, (Echo, [0, 1, 2, 3])),
            CertificateOf(CertificateKind.Vertex, (Echo, [1, 3, 4, 5])),
            CertificateOf(CertificateKind.Vertex, (Echo, [1, 3]), (Statement.Echo(SlotOf(7, 2), default), [4])),
            CertificateOf(CertificateKind.Timeout, (none, [2, 3, 4])),
            CertificateOf(CertificateKind.Timeout, (Statement.Timeout(Seven), [3, 4])),
            CertificateOf(CertificateKind.NoVote, (none, [3, 4]), (first, [3, 4])),
            CertificateOf(CertificateKind.NoVote, (none, [1, 3]), (Statement.Vote(Seven + 1, 0, false), [4])),
            CertificateOf(CertificateKind.Vote, (first, [0])),
            CertificateOf(CertificateKind.Vote, (none, [])),
            CertificateOf(CertificateKind.Vote),
            CertificateOf(CertificateKind.Commit, (none, [0])),
            CertificateOf(CertificateKind.Checkpoint, (Statement.Checkpoint(9, default), [3])),
            CertificateOf(CertificateKind.Reminder, (none, [0, 1])),
            CertificateOf((CertificateKind)9, (none, [0])),
        ];
        Assert.All(cases, message => Assert.False(new Certificate(Committee).TryRead(message)));
    }

    [Fact]
    public void Headers_and_their_digest()
    {
        var payload = new PayloadInfo(DigestOf(0xAA), 100, 3);
        byte[] message = Header.Write(_writer, SlotOf(7, 2), payload, Edges).Written.ToArray();
        Assert.Equal(Bytes("02 07 00*7 0200 aa*32 64000000 03000000 0200 04 00*7 0100 b1*32 06 00*7 0000 b2*32"), message);

        var header = new Header(message);
        Assert.Equal((SlotOf(7, 2), payload, 2), (header.Slot, header.Payload, header.EdgeCount));
        Assert.Equal(Edges[1], new Edge(header.EdgeSlot(1), header.EdgeDigest(1)));
        Assert.Equal(
            "2b144fd05b7777ee313cb9f54ca009c8aa2c0b1ccd3333f1d91184e29df88904",
            new Domain(Committee.ChainId).DigestOf(header).ToString());
        AssertOnlyWholeIsRead(
            message, bytes => new HeaderRules(Committee, new Schedule(Committee)).IsWellFormed(new Header(bytes)));
    }

    [Fact]
    public void Payload_prefixes()
    {
        var message = new byte[PayloadPrefix.Bytes];
        var prefix = new PayloadPrefix(SlotOf(7, 2), PayloadCodec.Lz4, 0x0304);
        prefix.Write(message);
        Assert.Equal(Bytes("03 07 00*7 0200 01 04030000"), message);
        Assert.True(PayloadPrefix.TryRead(message, Committee, out var read));
        Assert.Equal(prefix, read);
        Assert.False(PayloadPrefix.TryRead(Bytes("03 07 00*7 0200 02 04030000"), Committee, out _));
        Assert.False(PayloadPrefix.TryRead(Bytes("03 07 00*7 0200 01 01001000"), Committee, out _));
    }

    [Fact]
    public void Statuses()
    {
        var status = new Status(Seven, new Position(new Round(5), 2), 3, Abstains: true);
        var holdings = new RoundHoldings(new Round(6), true, SetOf(0), SetOf(1), SetOf(2, 4));
        holdings.Write(status.Write(_writer), Committee);
        byte[] message = _writer.Written.ToArray();
        Assert.Equal(Bytes("05 07 00*7 05 00*7 0200 03 00*7 01 06 00*7 01 01 02 14"), message);

        List<RoundHoldings> rounds = [];
        Assert.True(Status.TryRead(message, Committee, out var read, rounds));
        Assert.Equal((status, holdings), (read, rounds.Single()));
        Assert.False(Status.TryRead([.. message, .. message[^12..]], Committee, out _, rounds));
        Assert.False(Status.TryRead(message.AsSpan(..^1), Committee, out _, rounds));
    }

    [Fact]
    public void Fetches()
    {
        (Fetch, string)[] cases =
        [
            (new Fetch(FetchKind.Header, SlotOf(7, 2), DigestOf(0xAA)), "01 00*8 07 00*7 0200 aa*32"),
            (new Fetch(FetchKind.Payload, SlotOf(7, 2), DigestOf(0xAA), 9), "02 09 00*7 07 00*7 0200 aa*32"),
            (new Fetch(FetchKind.Certification, SlotOf(7, 2), DigestOf(0xAA)), "03 00*8 07 00*7 0200 aa*32"),
            (Fetch.OrderedHeader(9, DigestOf(0xAA)), "04 09 00*7 aa*32"),
            (Fetch.History(9, 0x0102), "05 09 00*7 02010000"),
            (Fetch.Base(), "06 00*8"),
        ];
        foreach (var (fetch, fields) in cases)
        {
            byte[] message = fetch.Write(_writer).ToArray();
            Assert.Equal(Bytes($"06 {fields}"), message);
            Assert.True(Fetch.TryRead(message, Committee, out var read));
            Assert.Equal(fetch, read);
            AssertOnlyWholeIsRead(message, bytes => Fetch.TryRead(bytes, Committee, out _));
        }
    }

    [Fact]
    public void Histories()
    {
        byte[] message = new History(9, 0x0102, [0xCE, 0xCF], [1, 2, 3]).Write(_writer).ToArray();
        Assert.Equal(Bytes("07 09 00*7 02010000 0200 cecf 010203"), message);
        Assert.True(History.TryRead(message, out var read));
        Assert.Equal(message, read.Write(_writer).ToArray());
        Assert.False(History.TryRead(message.AsSpan(..^3), out _));

        Assert.Equal(Bytes("08 09 00*7"), message = new Gone(9).Write(_writer).ToArray());
        AssertOnlyWholeIsRead(message, bytes => Gone.TryRead(bytes, out var gone) && gone == new Gone(9));
        var start = new HistoryBase(9, DigestOf(0xCC));
        Assert.Equal(Bytes("09 09 00*7 cc*32"), message = start.Write(_writer).ToArray());
        AssertOnlyWholeIsRead(message, bytes => HistoryBase.TryRead(bytes, out var again) && again == start);
    }

    [Fact]
    public void Commit_records_and_the_chain_hash()
    {
        var commit = new CommitRecord(1, SlotOf(7, 2), 0x1234);
        byte[] record = commit.Write(
            _writer, [.. Edges.Select(edge => new OutputVertex(edge.Slot, edge.Digest, default, default))]).ToArray();
        Assert.Equal(Bytes("01 00*7 07 00*7 0200 3412 00*6 04 00*7 0100 b1*32 06 00*7 0000 b2*32"), record);
        var reader = new WireReader(record);
        Assert.Equal(commit, CommitRecord.Read(ref reader));
        Assert.Equal(
            "0b7f1f483a92a3e6a5abe42c18bbdaa4160e0bc58f40b845f357b424388973e4",
            new Domain(Committee.ChainId).NextChainHash(Committee.ChainId, record).ToString());
    }

    [Fact]
    public void Proposal_and_output_records()
    {
        var proposal = new ProposalRecord(new LogPosition(0x100000040), Seven);
        Assert.Equal(Bytes("40000000 01000000 07 00*7"), proposal.Write(_writer).ToArray());
        var reader = new WireReader(_writer.Written);
        Assert.Equal(proposal, ProposalRecord.Read(ref reader));

        var output = new OutputRecord(9, SlotOf(7, 2), 0x1234, DigestOf(0xCB), DigestOf(0xCC));
        var payload = new StoredPayload(new PayloadInfo(DigestOf(0xAA), 100, 3), new LogPosition(0x200000080));
        var vertex = new OutputVertex(SlotOf(6, 1), DigestOf(0xB1), new LogPosition(0x100000040), payload);
        Assert.Equal(
            Bytes("09 00*7 07 00*7 0200 3412 00*6 cb*32 cc*32 06 00*7 0100 b1*32 40000000 01000000 " +
                "aa*32 64000000 03000000 80000000 02000000"),
            output.Write(_writer, [vertex]).ToArray());
        List<OutputVertex> vertices = [];
        Assert.Equal((output, vertex), (OutputRecord.Read(_writer.Written, vertices), vertices.Single()));
        Assert.Equal(
            "Promise 1, Message 2, Payload 3, Proposal 4, Unanimous 5, Commit 6, Output 7, Committed 8, Checkpoint 9, " +
            "Snapshot 10, Skipped 11, Resume 12, Abstain 13, Stop 14, Filler 15, Handover 16",
            string.Join(", ", Enum.GetValues<RecordKind>().Select(kind => $"{kind} {(int)kind}")));
    }

    private static void AssertOnlyWholeIsRead(byte[] message, Func<byte[], bool> isRead)
    {
        Assert.True(isRead(message));
        Assert.False(isRead([.. message, 0]));
        for (int length = 1; length < message.Length; length++)
            Assert.False(isRead(message[..length]), $"{length} of {message.Length} bytes were read");
    }
}
