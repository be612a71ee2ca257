using System.Buffers.Binary;

namespace Angelfish.Protocol;

/// <summary>The first byte of every message between validators.</summary>
internal enum MessageKind : byte
{
    /// <summary>A signed statement. The sender of an echo in this form wants echoes signed.</summary>
    Share = 1,
    Header = 2,
    Payload = 3,
    Certificate = 4,
    Status = 5,
    Fetch = 6,
    History = 7,
    Gone = 8,
    Base = 9,

    /// <summary>An echo or a vote from a validator that expects unanimity. It has a signature only if a peer wants one.</summary>
    LightEcho = 10,

    /// <summary>These two never reach the state machine. A ping's eight bytes come back in a pong.</summary>
    Ping = 11,
    Pong = 12,

    /// <summary>These two pass between epochs, so the <see cref="Participant"/> takes them.</summary>
    Presence = 13,
    Handover = 14,

    /// <summary>Its eight bytes name the epoch of what follows on its stream. The network role takes it.</summary>
    Epoch = 15,
}

internal static class WireFormat
{
    /// <summary>The limit for every message but a payload. Only a leader's proof with thousands of TCs comes near it.</summary>
    public const int MaxControlMessageBytes = 1 << 20;

    public const int SlotBytes = 10;

    /// <summary>For bytes that have been checked.</summary>
    public static Slot ReadSlot(ReadOnlySpan<byte> bytes) => new(
        new Round(BinaryPrimitives.ReadInt64LittleEndian(bytes)),
        new ValidatorId(BinaryPrimitives.ReadUInt16LittleEndian(bytes[sizeof(long)..])));
}
