using System.Net;
using System.Net.Sockets;
using System.Runtime.ExceptionServices;
using Microsoft.AspNetCore.Http;

namespace Angelfish.Node;

/// <summary>One running validator: its roles on their loops, its log and its ports.</summary>
internal static class Validator
{
    /// <summary>Runs until it is told to stop, or throws what made it stop.</summary>
    public static async Task RunAsync(NodeSetup setup, Logger logger, CancellationToken stop)
    {
        var failed = new TaskCompletionSource<Exception>(TaskCreationOptions.RunContinuationsAsynchronously);
        var stopping = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
        void Fail(Exception failure) => failed.TrySetResult(failure);

        // The TCP ports are taken before the log is replayed, so that a clash shows at once. All is let go in reverse order.
        (NodeSettings settings, var desk) = (setup.Settings, new ChangeDesk(setup, logger));
        int members = desk.Papers.Handovers.Latest.Size;
        var limits = ClientLimits.OfThisProcess(members + MoreLoopDescriptors(settings), setup.Tls is not null, logger);
        using TlsFront? tls = setup.Tls is null ? null : new TlsFront(setup.Tls, logger);
        using IDisposable logLock = LogDirectory.Lock(setup.Log, setup.Recovers);
        using var wiring = new Wiring(settings, members, Fail);
        using var network = new Links(wiring, setup, logger);
        using Socket clientPort =
            Ports.Bind(NodeSettings.Require(settings.ClientListen, "client_listen").Resolve(), ProtocolType.Tcp, "clients");
        using Socket httpPort =
            Ports.Bind(NodeSettings.Require(settings.HttpListen, "http_listen").Resolve(), ProtocolType.Tcp, "HTTP");
        using var feed = new CommitFeed(setup.Committee, Fail);
        using var consensus = new ConsensusRole(setup, wiring, network, desk, feed, logger, Fail);
        using var sharedLog = new SharedLog(setup, feed, limits.Followers);
        using var followers = new Followers(sharedLog, logger, Fail);
        SignatureRole[] signatures = [.. wiring.Signatures.Select(rings => new SignatureRole(rings))];
        var vitals = new Vitals(setup, wiring, feed, consensus, signatures, network);
        Array.ForEach(signatures, role => role.For(vitals.Committee, consensus.SigningKey));
        using var ingress = new IngressRole(vitals, tls is null ? clientPort : null, limits.Clients, followers, logger);
        using TlsClientPort? tlsPort = tls is null ? null : new TlsClientPort(clientPort, tls, ingress, limits);
        using var metrics = new NodeMetrics(vitals, tls);
        using Socket gateway = ingress.ConnectLocally();

        // On a shared loop, this order lets one pass take an event from a socket to its answer.
        wiring.Ingress.Add(ingress);
        wiring.Consensus.Add(consensus);
        foreach ((SignatureRings rings, SignatureRole role) in wiring.Signatures.Zip(signatures))
            rings.Loop.Add(role);
        foreach ((NetworkRings rings, NetworkRole role) in wiring.Network.Zip(network.Roles))
            rings.Loop.Add(role);
        wiring.Packer?.Loop.Add(wiring.Packer);
        PayloadCoder.Prepare();
        try
        {
            foreach ((EventLoop loop, Heartbeat heartbeat) in wiring.Loops.Zip(wiring.Heartbeats))
            {
                loop.Add(heartbeat);
                loop.Start();
            }

            using Submitter? submitter = await OpenGatewayAsync(setup, gateway, failed.Task);
            var posts = new TransactionsRoute(vitals, submitter, new WaitingPlaces(limits.WaitingPosts));
            using var http = new HttpServer(
                setup, httpPort, limits, tls, Routes(posts, new(sharedLog, feed), new(vitals, metrics)), logger);
            await http.StartAsync();
            tlsPort?.Start();
            Announce(vitals, logger);
            WarnIfExposed(tls, logger, ("client", clientPort), ("HTTP", httpPort));
            ServiceManager.Notify("READY=1", logger);
            Task ended = Task.WhenAny(stopping.Task, failed.Task);
            _ = Task.Run(() => desk.RunAsync(feed, wiring.Consensus.Wake, ended), CancellationToken.None);
            using (stop.Register(() => stopping.TrySetResult()))
                await Watchdog.RunAsync(vitals, metrics, logger, ended);
            if (!failed.Task.IsCompleted)
            {
                ServiceManager.Notify("STOPPING=1", logger);
                await Drain.RunAsync(vitals, ingress, posts, logger, failed.Task);
            }

            if (failed.Task.IsCompleted)
                ExceptionDispatchInfo.Throw(await failed.Task);
        }
        finally
        {
            foreach (EventLoop loop in wiring.Loops)
                loop.Stop();
        }
    }

    private static Route[] Routes(TransactionsRoute posts, CommitsRoute commits, StatusRoutes status) =>
    [
        new(HttpMethods.Post, "/v1/transactions", Rights.Submit, posts.PostOneAsync),
        new(HttpMethods.Post, "/v1/transactions/batch", Rights.Submit, posts.PostBatchAsync),
        new(HttpMethods.Get, "/v1/commits", Rights.Follow, commits.HandleAsync),
        new(HttpMethods.Get, "/v1/status", Rights.Monitor, status.StatusAsync),
        new(HttpMethods.Get, "/v1/checkpoint", Rights.Follow | Rights.Monitor, status.CheckpointAsync),
        new(HttpMethods.Get, "/v1/committee", Rights.Follow | Rights.Monitor, status.CommitteeAsync),
        new(HttpMethods.Get, "/healthz", Rights.None, status.HealthAsync),
        new(HttpMethods.Get, "/livez", Rights.None, StatusRoutes.LivenessAsync),
        new(HttpMethods.Get, "/metrics", Rights.Monitor, status.MetricsAsync),
    ];

    private static void WarnIfExposed(TlsFront? tls, Logger logger, params (string Name, Socket Socket)[] ports)
    {
        foreach ((string name, Socket socket) in ports)
        {
            if (socket.LocalEndPoint is not IPEndPoint address || IPAddress.IsLoopback(address.Address))
                continue;
            string port = $"the {name} port, {address},";
            if (tls is null)
                logger.Warn($"{port} is plain, and open to whoever reaches it; set tls_certificate and access");
            else if (tls.Files is { Access: null, Authorities: null })
                logger.Warn($"{port} has TLS, but is open to whoever reaches it; set access or tls_client_ca");
        }
    }

    /// <summary>Each loop past the fourth has an epoll instance, a doorbell, and a socket that may be changing.</summary>
    private static int MoreLoopDescriptors(NodeSettings settings) => 4 * Math.Max(0, settings.Cores.Count - 4);

    /// <summary>The HTTP routes' own connection to the ingress loop, which answers it unless it has failed.</summary>
    private static async Task<Submitter?> OpenGatewayAsync(NodeSetup setup, Socket gateway, Task<Exception> failed)
    {
        if (!setup.TakesTransactions)
            return null;
        Task<NodeConnection> opening =
            NodeConnection.OpenAsync(gateway, "the node", ClientMode.Submit, 0, CancellationToken.None);
        if (await Task.WhenAny(opening, failed) == failed)
            ExceptionDispatchInfo.Throw(await failed);
        return new Submitter(await opening);
    }

    private static void Announce(Vitals vitals, Logger logger)
    {
        (NodeSetup setup, LoopLayout layout, LinkPlan plan) = (vitals.Setup, vitals.Wiring.Layout, vitals.Plan);
        NodeSettings settings = setup.Settings;
        string ports = $"peers {settings.PeerListen ?? setup.AddressOf(plan.Members[plan.PeerOf(plan.Self)])}, " +
            $"clients {settings.ClientListen}, HTTP {settings.HttpListen}{(setup.Tls is null ? "" : ", both with TLS")}";
        string chainId = setup.Committee.ChainId.ToString();
        string who =
            vitals.Change.IsMember ? $"validator {plan.Self.Value} of {plan.Committee.Size}" : "a node that is no member";
        logger.Info($"{who} is running from commit {vitals.Feed.Latest.Index}: {ports}; chain id {chainId}");
        if (settings.Cores.Count > layout.Count)
            logger.Info($"this committee has work for {layout.Count} loops, so only the first {layout.Count} cores are used");
        if (settings.Spins && settings.Cores.Take(layout.Count).CountBy(core => core).Any(each => each.Value > 1))
            logger.Warn($"loops that spin share a core, and will hold each other up; list each core once, or turn spin off");
        if (settings.Cores.Count > 4 && layout.Network.Length == 1 && plan.Committee.Size > 2)
        {
            string cause = settings.Transport == TransportKind.MsQuic
                ? "only the ngtcp2 transport can spread them"
                : "the kernel refuses to steer datagrams between sockets; raise net.core.optmem_max, or leave the sandbox";
            logger.Warn($"all links run on one loop: {cause}");
        }
    }
}
