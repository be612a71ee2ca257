namespace Angelfish.Protocol;

/// <summary>The parts of the state machine, wired together. Each uses only parts that are made before it.</summary>
internal sealed class Parts
{
    public Parts(Context context)
    {
        Context = context;
        Rounds = new RoundTable(context);
        Checks = new Checks(context);
        Ballots = new Ballots(context, Rounds);
        Votes = new Votes(context, Rounds, Ballots, Checks);
        Timeouts = new Timeouts(context, Rounds, Ballots, Checks);
        Checkpoints = new Checkpoints(context, Rounds, Checks);
        Output = new OutputQueue(context);
        MissingPayloads = new MissingPayloads(context, Rounds);
        Live = new LiveVertices(context);
        Payloads = new Payloads(context, Rounds, Live, MissingPayloads, Output);
        Headers = new Headers(context, Rounds, Live, Payloads);
        Echoer = new Echoer(context, Rounds, Live, Headers, Timeouts, Checks);
        Certifier = new Certifier(context, Rounds, Live, Headers, Checks);
        var own = new OwnVertices(context);
        var dag = new Dag(context, Rounds);
        Broadcast = new Broadcast(context, Rounds, Live, dag, Headers, Payloads, Echoer, Certifier, own);
        Committer = new Committer(context, Rounds, dag, Broadcast, Ballots, Votes, MissingPayloads, Output, Checkpoints);
        Proposer = new Proposer(context, Rounds, dag, Headers, Payloads, Votes, Timeouts, own);
        Pacemaker = new Pacemaker(context, Rounds, dag, Votes, Timeouts, Proposer);
        RepairServer = new RepairServer(context, Rounds, Votes, Output, Checkpoints);
        VertexRepair = new VertexRepair(context, Rounds, Live, RepairServer);
        CatchUp = new CatchUp(context, Live, Headers, Certifier, Committer, MissingPayloads, Checkpoints, Checks);
        StatusSender = new StatusSender(context, Rounds, dag, Proposer, Checkpoints);
    }

    public Context Context { get; }

    public RoundTable Rounds { get; }

    public Checks Checks { get; }

    public Ballots Ballots { get; }

    public Votes Votes { get; }

    public Timeouts Timeouts { get; }

    public Checkpoints Checkpoints { get; }

    public OutputQueue Output { get; }

    public MissingPayloads MissingPayloads { get; }

    public LiveVertices Live { get; }

    public Payloads Payloads { get; }

    public Headers Headers { get; }

    public Echoer Echoer { get; }

    public Certifier Certifier { get; }

    public Broadcast Broadcast { get; }

    public Committer Committer { get; }

    public Proposer Proposer { get; }

    public Pacemaker Pacemaker { get; }

    public RepairServer RepairServer { get; }

    public VertexRepair VertexRepair { get; }

    public CatchUp CatchUp { get; }

    public StatusSender StatusSender { get; }
}
