using System.Buffers.Binary;
using System.Collections.Concurrent;
using System.Net;
using System.Net.Sockets;
using Angelfish.Client;

namespace Angelfish.Tests;

/// <summary>A client port on loopback whose answers a test scripts. A connection stays open after its script.</summary>
internal sealed class MockNode : IDisposable
{
    public static readonly byte[] ChainId = Golden.Fill(0xC1, 32);

    private readonly TcpListener _listener = new(IPAddress.Loopback, 0);
    private readonly ConcurrentBag<Visit> _visits = [];

    public MockNode(Func<Visit, Task> script)
    {
        _listener.Start();
        _ = Task.Run(async () =>
        {
            while (true)
            {
                var visit = new Visit(await _listener.AcceptTcpClientAsync(), this);
                _visits.Add(visit);
                _ = Task.Run(async () => await script(await visit.Open()));
            }
        });
    }

    public string Address => _listener.LocalEndpoint.ToString();

    /// <summary>Over all connections, without probes.</summary>
    public ConcurrentQueue<byte[]> Received { get; } = new();

    public static AngelfishClient ClientOf(AngelfishClientOptions options, params MockNode[] nodes) =>
        AngelfishClient.Create(nodes.Select(node => node.Address), options);

    /// <summary>It orders each transaction alone in a commit of the log, and serves that log.</summary>
    public static MockNode Honest(MockLog log) => new(visit => visit.Serve(log));

    public int Visits(ClientMode mode) => _visits.Count(visit => visit.Mode == mode);

    public void Dispose()
    {
        _listener.Dispose();
        _visits.ToList().ForEach(visit => visit.Close());
    }

    internal sealed class Visit(TcpClient client, MockNode node)
    {
        private readonly NetworkStream _stream = client.GetStream();

        public ClientMode Mode { get; private set; }

        public long First { get; private set; }

        public async Task<Visit> Open()
        {
            client.NoDelay = true;
            Assert.True(ClientWire.TryReadPreamble(await Read(ClientWire.PreambleBytes), out var mode, out long first));
            (Mode, First) = (mode, first);
            return this;
        }

        public async Task Send(byte[] bytes) => await _stream.WriteAsync(bytes);

        public async Task Welcome(LogHead head = default)
        {
            await Reply(reply => ClientWire.WriteWelcome(reply, ChainId));
            if (Mode == ClientMode.SubmitWithFailover)
                await Head(head, answersProbe: true);
        }

        public Task Head(LogHead head, bool answersProbe = false) =>
            Reply(reply => ClientWire.WriteHead(reply, head, answersProbe));

        public Task Receipts(long commit, int count = 1) =>
            Reply(reply => ClientWire.WriteReceipts(reply, new(new(commit, 0), count)));

        public Task Stop(long taken, bool expectsReceipts) =>
            Reply(reply => ClientWire.WriteStopped(reply, new(taken, expectsReceipts, "enough")));

        public Task Refuse(string text, ReplyKind kind = ReplyKind.Error) =>
            Reply(reply => ClientWire.WriteError(reply, text, kind));

        public async Task Status(long commit)
        {
            await Welcome();
            await Reply(reply => ClientWire.WriteStatus(reply, new(commit, 0), new byte[32], 1, commit, null));
        }

        /// <summary>Empty for a probe.</summary>
        public async Task<byte[]> Take()
        {
            byte[] transaction = await Read(BinaryPrimitives.ReadInt32BigEndian(await Read(4)));
            if (transaction.Length > 0)
                node.Received.Enqueue(transaction);
            return transaction;
        }

        public async Task Serve(MockLog log)
        {
            if (Mode == ClientMode.Status)
            {
                await Status(log.Head.Commit);
                return;
            }

            await Welcome(log.Head);
            await (Mode.Follows() ? Stream(log) : Order(log));
        }

        public async Task Stream(MockLog log, bool withCertificates = true, int pause = 0)
        {
            for (long index = Math.Max(First, log.First); ; index++, await Task.Delay(pause))
            {
                if (First > 0 && First < log.First)
                {
                    await Refuse("it is pruned", ReplyKind.Gone);
                    return;
                }

                await Wait.Until(() => log.Head.Commit >= index || !client.Connected);
                await Send([.. withCertificates && index > First ? log.Certificate(index - 1) : [], .. log.Bytes(index)]);
            }
        }

        public void Close() => client.Dispose();

        private async Task Order(MockLog log)
        {
            while (true)
            {
                byte[] transaction = await Take();
                long commit = transaction.Length == 0 ? 0 : log.Add(transaction);
                if (Mode == ClientMode.SubmitWithFailover)
                    await Head(log.Head, answersProbe: commit == 0);
                if (commit > 0)
                    await Receipts(commit);
            }
        }

        private Task Reply(Func<Span<byte>, int> write)
        {
            var reply = new byte[512];
            return Send(reply[..write(reply)]);
        }

        private async Task<byte[]> Read(int count)
        {
            var bytes = new byte[count];
            if (count > 0)
                await _stream.ReadExactlyAsync(bytes);
            return bytes;
        }
    }
}
