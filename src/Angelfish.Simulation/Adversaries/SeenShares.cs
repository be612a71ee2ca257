namespace Angelfish.Simulation;

/// <summary>The signatures that an adversary has been sent, and the certificates that it can make of them.</summary>
internal sealed class SeenShares(VirtualCluster cluster)
{
    private readonly Dictionary<Statement, SortedList<int, Signature>> _shares = [];
    private readonly ISigner _adder = cluster.SignerOf(default);

    public List<Statement> Statements { get; } = [];

    /// <summary>Returns the statement, if the message is a signed share that is new.</summary>
    public Statement? Note(ValidatorId sender, byte[] message)
    {
        if ((MessageKind)message[0] is not (MessageKind.Share or MessageKind.LightEcho)
            || cluster.Validators[sender.Value].Adversary is not null
            || !Share.TryRead(message, cluster.Committee, out Share share) || !share.IsSigned)
        {
            return null;
        }

        if (_shares.TryAdd(share.Statement, []))
            Statements.Add(share.Statement);
        return _shares[share.Statement].TryAdd(sender.Value, share.Signature) ? share.Statement : null;
    }

    /// <summary>
    /// Of the shares seen, and of new ones by the signers. For a vote it takes all of that round with no more support.
    /// Returns null if the result would not be well formed.
    /// </summary>
    public byte[]? Aggregate(CertificateKind kind, Statement statement, VirtualValidator[] signers)
    {
        var check = new SignatureCheck(cluster.Committee);
        check.Certificate.Reset(kind);
        IEnumerable<Statement> statements = statement.Kind != Tag.Vote ? [statement]
            : Enumerable.Range(0, 2 * (statement.Support + 1)).Select(i => Statement.Vote(statement.Round, i / 2, i % 2 == 0))
                .Where(vote => Certificate.Admits(kind, vote));
        foreach (Statement each in statements)
        {
            SortedList<int, Signature> shares = new(_shares.GetValueOrDefault(each) ?? []);
            foreach (VirtualValidator signer in each == statement ? signers : [])
                shares[signer.Id.Value] = signer.Signer.Sign(each);
            if (shares.Count > 0)
                check.Certificate.Add(each, ValidatorSet.Of(shares.Keys.Select(id => new ValidatorId(id))));
            check.Shares.AddRange(shares.Values);
        }

        if (check.Shares.Count == 0)
            return null;
        _adder.Answer(check);
        byte[] message = check.Certificate.Write(new WireWriter(0)).ToArray();
        return new Certificate(cluster.Committee).TryRead(message) ? message : null;
    }
}
