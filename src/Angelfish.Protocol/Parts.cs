namespace Angelfish.Protocol;

/// <summary>The parts of the state machine, wired together. Each uses only parts that are made before it.</summary>
internal sealed class Parts
{
    public Parts(Context context)
    {
        Context = context;
        Rounds = new RoundTable(context);
        Checks = new Checks(context);
        KeyGuard = new KeyGuard(context, Rounds, Checks);
        Ballots = new Ballots(context, Rounds);
        Votes = new Votes(context, Rounds, Ballots, Checks);
        Timeouts = new Timeouts(context, Rounds, Ballots, Checks);
        Checkpoints = new Checkpoints(context, Rounds, Checks);
        MissingPayloads = new MissingPayloads(context, Rounds);
        Output = new OutputQueue(context, Rounds, MissingPayloads);
        Live = new LiveVertices(context);
        Payloads = new Payloads(context, Rounds, Live, MissingPayloads, Output);
        Headers = new Headers(context, Rounds, Live, Payloads);
        Certifier = new Certifier(context, Rounds, Live, Headers, Checks, KeyGuard);
        FlushTimer = new FlushTimer(context, Rounds);
        Echoer = new Echoer(context, Rounds, Live, Headers, Timeouts, Checks, Certifier, FlushTimer);
        Own = new OwnVertices(context);
        Rejoin = new Rejoin(context, Own);
        Dag = new Dag(context, Rounds);
        Broadcast = new Broadcast(context, Rounds, Live, Dag, Headers, Payloads, Echoer, Certifier, Own);
        Committer = new Committer(context, Rounds, Dag, Broadcast, Ballots, Votes, Own, Output, Checkpoints);
        Proposer = new Proposer(context, Rounds, Dag, Headers, Payloads, Votes, Timeouts, Own);
        Pacemaker = new Pacemaker(context, Rounds, Live, Dag, Votes, Timeouts, Proposer);
        StatusSender = new StatusSender(context, Rounds, Dag, Proposer, Checkpoints);
        RepairServer = new RepairServer(context, Rounds, Votes, Output, Checkpoints, StatusSender, Rejoin);
        VertexRepair = new VertexRepair(context, Rounds, Live, RepairServer);
        Resumption = new Resumption(context, Committer, Output, Checkpoints);
        CatchUp = new CatchUp(context, Live, Headers, Certifier, Committer, MissingPayloads, Checkpoints, Checks, Resumption);
    }

    public Context Context { get; }

    public RoundTable Rounds { get; }

    public Checks Checks { get; }

    public KeyGuard KeyGuard { get; }

    public Ballots Ballots { get; }

    public Votes Votes { get; }

    public Timeouts Timeouts { get; }

    public Checkpoints Checkpoints { get; }

    public MissingPayloads MissingPayloads { get; }

    public OutputQueue Output { get; }

    public LiveVertices Live { get; }

    public Payloads Payloads { get; }

    public Headers Headers { get; }

    public FlushTimer FlushTimer { get; }

    public Echoer Echoer { get; }

    public Certifier Certifier { get; }

    public OwnVertices Own { get; }

    public Rejoin Rejoin { get; }

    public Dag Dag { get; }

    public Broadcast Broadcast { get; }

    public Committer Committer { get; }

    public Proposer Proposer { get; }

    public Pacemaker Pacemaker { get; }

    public StatusSender StatusSender { get; }

    public RepairServer RepairServer { get; }

    public VertexRepair VertexRepair { get; }

    public Resumption Resumption { get; }

    public CatchUp CatchUp { get; }
}
