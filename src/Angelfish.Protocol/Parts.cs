namespace Angelfish.Protocol;

/// <summary>The parts of the state machine, wired together. Each uses only parts that are made before it.</summary>
internal sealed class Parts
{
    public Parts(Context context, Standing standing, Accounts accounts)
    {
        (Context, Standing) = (context, standing);
        Rounds = new RoundTable(context);
        PeerRounds = new PeerRounds(context);
        Pace pace = Pace = new Pace(context);
        var slack = new Slack(context);
        Unanimity = new Unanimity(context, Rounds, pace, slack, PeerRounds);
        FlushTimer = new FlushTimer(context, Rounds, slack, Unanimity);
        Voice = new Voice(context, Unanimity);
        var asker = new Asker(context, accounts, pace);

        Checks = new Checks(context, accounts, new OldVertexChecks(context, Rounds));
        KeyGuard = new KeyGuard(context, standing.Abstention, Rounds, Checks);
        var ballots = new Ballots(context, Rounds);
        Votes = new Votes(context, Rounds, ballots, Checks);
        Timeouts = new Timeouts(context, Rounds, ballots, Checks);
        Checkpoints = new Checkpoints(context, Rounds, Checks, Voice);
        MissingPayloads = new MissingPayloads(context, Rounds, pace, asker);
        Parcels = new ParcelStore(context, accounts);
        Output = new OutputQueue(context, Rounds, Parcels, MissingPayloads);

        Live = new LiveVertices(context, accounts, Rounds);
        Payloads = new Payloads(context, accounts, Rounds, Live, MissingPayloads, Output);
        Headers = new Headers(context, Rounds, Live, Payloads, pace);
        Certifier = new Certifier(context, Rounds, Live, Headers, Payloads, Checks, KeyGuard);
        Echoes = new Echoes(context, Rounds, Live, Certifier, Checks, Voice, Unanimity, pace, asker);
        var listRule = new ListRule(context, Rounds, Parcels);
        ListedParcels = new ListedParcels(context, accounts, Rounds, Live, Parcels, listRule, pace, asker);
        ParcelIntake = new ParcelIntake(context, accounts, Parcels, ListedParcels, MissingPayloads, Output);
        Echoer = new Echoer(
            context, accounts, Rounds, Live, Headers, Timeouts, Checks, Echoes, Voice, Unanimity, FlushTimer, ListedParcels);
        var sizer = new PayloadSizer(context.Settings.Timeout, context.Committee.Rules.MaxPayloadBytes);
        Holdups = new Holdups(context, Rounds, Checks, pace);
        Own = new OwnVertices(context, Rounds, pace, slack, Unanimity, sizer);
        ParcelPolicy = new ParcelPolicy(context, pace, PeerRounds, sizer);
        OwnParcels = new OwnParcels(context, Parcels, Own, PeerRounds, ParcelPolicy);
        Rejoin = new Rejoin(context, standing.Abstention, Own);
        Dag = new Dag(context, Rounds);
        Claims = new Claims(context, Rounds, pace, asker);
        Broadcast = new Broadcast(context, Rounds, Live, Dag, Headers, Payloads, Echoes, Echoer, Certifier, Own, Claims);

        Committer = new Committer(
            context, standing, Rounds, Dag, Broadcast, ballots, Votes, Own, Output, Checkpoints,
            new ParcelOrder(context, Parcels, OwnParcels));
        Approvals = new Approvals(context, Checks, Voice, PeerRounds);
        Ending = new Ending(context, Committer, Checks, Voice);
        RoundTimer = new RoundTimer(context, Votes, new LeaderTurns(context, Dag, Parcels, pace, PeerRounds, asker));
        Proposer = new Proposer(
            context, Rounds, Dag, Headers, Payloads, Votes, Timeouts, Own, PeerRounds, RoundTimer, Parcels, OwnParcels,
            new Carrier(context, Parcels, listRule, Holdups), Approvals);
        Pacemaker = new Pacemaker(
            context, standing, Rounds, Live, Dag, Votes, Timeouts, Proposer, Voice, RoundTimer, PeerRounds, Unanimity);

        StatusSender = new StatusSender(context, Rounds, Dag, Proposer, Checkpoints, pace, PeerRounds, RoundTimer);
        RepairServer = new RepairServer(
            context, accounts, Rounds, Votes, Output, Checkpoints, StatusSender, Rejoin, Voice, PeerRounds, Parcels, Holdups);
        VertexRepair = new VertexRepair(context, Rounds, Live, RepairServer, asker);
        Resumption = new Resumption(context, Committer, Output, Checkpoints, asker);
        HistoryHeaders = new HistoryHeaders(context, Live, Headers, Certifier, Committer, MissingPayloads, Resumption, asker);
        CatchUp = new CatchUp(context, accounts, Committer, Checkpoints, Checks, Resumption, HistoryHeaders, pace, asker);
        Outsiders = new Outsiders(
            context, accounts, RepairServer, CatchUp, HistoryHeaders, Resumption, MissingPayloads, Checkpoints);
    }

    public Context Context { get; }

    public Standing Standing { get; }

    public RoundTable Rounds { get; }

    public PeerRounds PeerRounds { get; }

    public Pace Pace { get; }

    public Unanimity Unanimity { get; }

    public FlushTimer FlushTimer { get; }

    public Voice Voice { get; }

    public Checks Checks { get; }

    public KeyGuard KeyGuard { get; }

    public Votes Votes { get; }

    public Timeouts Timeouts { get; }

    public Checkpoints Checkpoints { get; }

    public MissingPayloads MissingPayloads { get; }

    public OutputQueue Output { get; }

    public LiveVertices Live { get; }

    public Payloads Payloads { get; }

    public Headers Headers { get; }

    public Certifier Certifier { get; }

    public Echoes Echoes { get; }

    public Echoer Echoer { get; }

    public OwnVertices Own { get; }

    public ParcelStore Parcels { get; }

    public ListedParcels ListedParcels { get; }

    public ParcelIntake ParcelIntake { get; }

    public Holdups Holdups { get; }

    public ParcelPolicy ParcelPolicy { get; }

    public OwnParcels OwnParcels { get; }

    public Rejoin Rejoin { get; }

    public Dag Dag { get; }

    public Claims Claims { get; }

    public Broadcast Broadcast { get; }

    public Committer Committer { get; }

    public RoundTimer RoundTimer { get; }

    public Proposer Proposer { get; }

    public Pacemaker Pacemaker { get; }

    public StatusSender StatusSender { get; }

    public RepairServer RepairServer { get; }

    public VertexRepair VertexRepair { get; }

    public Resumption Resumption { get; }

    public HistoryHeaders HistoryHeaders { get; }

    public CatchUp CatchUp { get; }

    public Approvals Approvals { get; }

    public Ending Ending { get; }

    public Outsiders Outsiders { get; }
}
