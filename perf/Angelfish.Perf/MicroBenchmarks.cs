using System.Buffers.Binary;
using Angelfish.Crypto;
using Angelfish.Node;
using Angelfish.Protocol;
using Angelfish.Runtime;
using Angelfish.Simulation;
using Angelfish.Storage;
using BenchmarkDotNet.Attributes;

namespace Angelfish.Perf;

/// <summary>The steps of the vote and vertex path, compiled by the JIT. None may show an allocation.</summary>
[MemoryDiagnoser]
public class MicroBenchmarks : IDisposable
{
    private readonly SecretKey[] _keys = [.. Enumerable.Range(0, 4).Select(_ => SecretKey.Generate())];
    private readonly Committee _committee = new VirtualCluster(new ClusterOptions()).Committee;
    private readonly BufferPool _pool = new();
    private readonly Batch _batch = new();
    private readonly WireWriter _writer = new(256);
    private readonly byte[] _payload = new byte[PayloadPrefix.Bytes + (2048 * 516)];
    private readonly Mailbox<long> _there;
    private readonly Mailbox<long> _back = new(16, () => { });
    private readonly EventLoop _loop = new("echo", core: null, spins: false, failure => Environment.FailFast(failure.Message));
    private readonly BlsSignatures _signatures;
    private readonly SignatureCheck[] _checks;
    private long _round;

    public MicroBenchmarks()
    {
        Random.Shared.NextBytes(_payload);
        new PayloadPrefix(new Slot(new Round(1), default), PayloadCodec.Plain, _payload.Length - PayloadPrefix.Bytes)
            .Write(_payload);
        for (int at = PayloadPrefix.Bytes; at < _payload.Length; at += 516)
            BinaryPrimitives.WriteInt32BigEndian(_payload.AsSpan(at), 512);

        BlsSignatures[] signers =
            [.. _keys.Select(key => new BlsSignatures(default, [.. _keys.Select(each => each.PublicKey)], key))];
        _signatures = signers[0];
        _checks = [.. Enumerable.Range(1, 8).Select(round =>
        {
            var check = new SignatureCheck(_committee) { Purpose = CheckPurpose.Build };
            check.Certificate.Reset(CertificateKind.Timeout);
            check.Certificate.Add(Statement.Timeout(new Round(round)), _committee.Everyone);
            check.Shares.AddRange(signers.Select(signer => signer.Sign(check.Certificate.Statement)));
            return check;
        })];

        _there = new Mailbox<long>(16, _loop.Wake);
        _loop.Add(new Echo(_there, _back));
        _loop.Start();
    }

    [Benchmark]
    public byte SignAVote() => _signatures.Sign(Statement.Vote(new Round(++_round), 1, announces: true))[0];

    [Benchmark]
    public void BuildACertificate() => _signatures.Answer(_checks.AsSpan(0, 1));

    [Benchmark(OperationsPerInvoke = 8)]
    public void BuildACertificateInABatchOfEight() => _signatures.Answer(_checks);

    [Benchmark]
    public bool WriteAndReadAVote() =>
        Share.TryRead(new Share(Statement.Vote(new Round(++_round), 1, true), default).Write(_writer), _committee, out _);

    [Benchmark]
    public bool CheckAndHashAMegabytePayload() => PayloadCoder.TryInspect(_payload, _committee, _pool, out _, out _);

    [Benchmark]
    public long AppendAMegabytePayload()
    {
        _batch.Begin(default, 0, default);
        return _batch.Append(RecordKind.Payload, default, _payload).Value;
    }

    [Benchmark]
    public void RentAndReleaseABuffer() => _pool.Rent(200).Release();

    /// <summary>There and back, with the other loop going to sleep in between.</summary>
    [Benchmark]
    public long HandOffToASleepingLoop()
    {
        _there.Post(++_round);
        long answer;
        while (!_back.TryTake(out answer))
            Thread.SpinWait(1);
        return answer;
    }

    public void Dispose()
    {
        _loop.Dispose();
        _batch.Dispose();
        _pool.Dispose();
        GC.SuppressFinalize(this);
    }

    private sealed class Echo(Mailbox<long> there, Mailbox<long> back) : IRole
    {
        public TimeSpan Run(TimeSpan now)
        {
            while (there.TryTake(out long item))
                back.Post(item);
            return Clock.Never;
        }
    }
}
