using System.Buffers.Binary;

namespace Angelfish.Node;

/// <summary>
/// The epoch that one peer has last named on each lane of its link. A stream names each epoch before the first message of it, and
/// one that has named none is of the first.
/// </summary>
internal struct EpochMarks
{
    private const int MessageBytes = 1 + sizeof(long);

    private long _control;
    private long _bulk;

    public readonly long this[Lane lane] => lane == Lane.Control ? _control : _bulk;

    public static PooledBuffer Rent(BufferPool pool, long epoch)
    {
        PooledBuffer frame = Frame.Rent(pool, MessageBytes);
        Frame.Body(frame)[0] = (byte)MessageKind.Epoch;
        BinaryPrimitives.WriteInt64LittleEndian(Frame.Body(frame)[1..], epoch);
        return frame;
    }

    /// <summary>Returns whether the message names a later epoch.</summary>
    public bool TryTake(Lane lane, ReadOnlySpan<byte> message)
    {
        if (message.Length != MessageBytes || message[0] != (byte)MessageKind.Epoch
            || BinaryPrimitives.ReadInt64LittleEndian(message[1..]) is var epoch && epoch <= this[lane])
        {
            return false;
        }

        (lane == Lane.Control ? ref _control : ref _bulk) = epoch;
        return true;
    }
}
