using System.Buffers.Binary;

namespace Angelfish.Node;

/// <summary>Writes commits to one follower on the client port, with or without their proof.</summary>
internal sealed class CommitStream(SharedLog log, Stream output, ClientMode mode)
{
    private const int MostUncertified = 16;

    private readonly CommitReader _reader = new(log);

    /// <summary>The commits sent that may be checkpoints, and whose certificates have not been.</summary>
    private readonly List<long> _uncertified = [];

    private int _handoversSent;

    private bool HasProof => mode != ClientMode.Follow;

    public async Task RunAsync(long firstCommit, CancellationToken cancel)
    {
        var reply = new byte[ClientWire.MaxErrorBytes];
        Digest chainId = log.Feed.Lineage.Latest.ChainId;
        await output.WriteAsync(reply.AsMemory(0, ClientWire.WriteWelcome(reply, chainId)), cancel);
        for (long index = firstCommit > 0 ? firstCommit : log.Feed.FirstCommit; ; index++)
        {
            if (log.Feed.Latest.Index < index)
                await output.FlushAsync(cancel);
            await log.Feed.WaitForAsync(index, cancel);
            await log.GiveWayAsync();
            Round previous = _reader.Record.Leader.Round;
            CommitHeader commit;
            try
            {
                commit = _reader.Read(index);
            }
            catch (Exception error) when (error is CommitGoneException or InvalidDataException)
            {
                ReplyKind kind = error is CommitGoneException ? ReplyKind.Gone : ReplyKind.Error;
                await output.WriteAsync(reply.AsMemory(0, ClientWire.WriteError(reply, error.Message, kind)), cancel);
                await output.FlushAsync(cancel);
                throw;
            }

            await WriteCertificateAsync(cancel);
            Committee committee = log.Feed.Lineage.At(index);
            await WriteHandoversAsync(committee.Epoch, cancel);
            await WriteCommitAsync(commit, cancel);
            if (HasProof && committee.IsCheckpoint(previous, _reader.Record.Leader.Round))
                _uncertified.Add(index);
        }
    }

    private async Task WriteCommitAsync(CommitHeader commit, CancellationToken cancel)
    {
        await output.WriteAsync(ClientWire.WriteCommit(commit), cancel);
        if (HasProof)
        {
            Digest previousHash = _reader.Record.PreviousHash;
            byte[] proof = [.. previousHash, .. new byte[ClientWire.ProofBytes - Digest.Size]];
            BinaryPrimitives.WriteInt64BigEndian(proof.AsSpan(Digest.Size), _reader.Record.TotalTransactions);
            BinaryPrimitives.WriteInt32BigEndian(proof.AsSpan(^sizeof(int)), _reader.Vertices.Count);
            await output.WriteAsync(proof, cancel);
        }

        foreach (OutputVertex vertex in _reader.Vertices)
        {
            if (HasProof)
            {
                byte[] header = [0, 0, 0, 0, .. log.ReadHeader(commit.Index, vertex)];
                BinaryPrimitives.WriteInt32BigEndian(header, header.Length - sizeof(int));
                await output.WriteAsync(header, cancel);
            }

            foreach (ReadOnlyMemory<byte> piece in _reader.Pieces(vertex))
                await output.WriteAsync(piece, cancel);
        }
    }

    private async Task WriteHandoversAsync(long epoch, CancellationToken cancel)
    {
        while (mode == ClientMode.FollowWithHandovers && _handoversSent < epoch
            && log.Feed.Lineage.EndOf(_handoversSent++) is Handover end)
        {
            byte[] reply = [(byte)ReplyKind.Handover, 0, 0, 0, 0, .. end.Message];
            BinaryPrimitives.WriteInt32BigEndian(reply.AsSpan(1), end.Message.Length);
            await output.WriteAsync(reply, cancel);
        }
    }

    /// <summary>The latest certificate vouches for all the commits before it.</summary>
    private async Task WriteCertificateAsync(CancellationToken cancel)
    {
        _uncertified.RemoveRange(0, Math.Max(0, _uncertified.Count - MostUncertified));
        for (int i = _uncertified.Count - 1; i >= 0; i--)
        {
            if (log.ReadCheckpoint(_uncertified[i]) is not { Length: > 0 } certificate || Certificate.IsEnd(certificate))
                continue;
            _uncertified.RemoveRange(0, i + 1);
            await output.WriteAsync(
                (byte[])[(byte)ReplyKind.Checkpoint, checked((byte)certificate.Length), .. certificate], cancel);
            return;
        }
    }
}
