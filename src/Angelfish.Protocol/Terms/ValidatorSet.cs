using System.Diagnostics.CodeAnalysis;
using System.Numerics;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace Angelfish.Protocol;

/// <summary>A set of members. Every count in the protocol is over one of these, so nobody is counted twice.</summary>
internal struct ValidatorSet : IEquatable<ValidatorSet>
{
    public const int Capacity = 64 * Words;

    private const int Words = 4;

    private Bitmap _bits;

    [UnscopedRef]
    public readonly ReadOnlySpan<ulong> Bits => _bits;

    public readonly int Count => BitOperations.PopCount(_bits[0]) + BitOperations.PopCount(_bits[1])
        + BitOperations.PopCount(_bits[2]) + BitOperations.PopCount(_bits[3]);

    public readonly bool IsEmpty => (_bits[0] | _bits[1] | _bits[2] | _bits[3]) == 0;

    public static ValidatorSet Of(ValidatorId member)
    {
        ValidatorSet set = default;
        set.Add(member);
        return set;
    }

    public static ValidatorSet FromBytes(ReadOnlySpan<byte> bitmap)
    {
        ValidatorSet set = default;
        bitmap.CopyTo(MemoryMarshal.AsBytes((Span<ulong>)set._bits));
        return set;
    }

    public static ValidatorSet operator |(ValidatorSet left, in ValidatorSet right)
    {
        for (int word = 0; word < Words; word++)
            left._bits[word] |= right._bits[word];
        return left;
    }

    public static ValidatorSet operator -(ValidatorSet left, in ValidatorSet right)
    {
        for (int word = 0; word < Words; word++)
            left._bits[word] &= ~right._bits[word];
        return left;
    }

    public static ValidatorSet operator &(in ValidatorSet left, in ValidatorSet right) => left - (left - right);

    public static bool operator ==(in ValidatorSet left, in ValidatorSet right) => left.Bits.SequenceEqual(right.Bits);

    public static bool operator !=(in ValidatorSet left, in ValidatorSet right) => !(left == right);

    public readonly bool Contains(ValidatorId member) => (_bits[member.Value >> 6] & (1UL << member.Value)) != 0;

    public readonly bool Covers(in ValidatorSet other) => (other - this).IsEmpty;

    public void Add(ValidatorId member) => _bits[member.Value >> 6] |= 1UL << member.Value;

    public void Remove(ValidatorId member) => _bits[member.Value >> 6] &= ~(1UL << member.Value);

    /// <summary>Enumerates the members by rising id.</summary>
    public readonly Enumerator GetEnumerator() => new(this);

    public readonly bool Equals(ValidatorSet other) => this == other;

    public override readonly bool Equals(object? obj) => obj is ValidatorSet other && this == other;

    public override readonly int GetHashCode() => HashCode.Combine(_bits[0], _bits[1], _bits[2], _bits[3]);

    public struct Enumerator(ValidatorSet remaining)
    {
        private ValidatorSet _remaining = remaining;
        private int _word;

        public ValidatorId Current { get; private set; }

        public bool MoveNext()
        {
            for (; _word < Words; _word++)
            {
                ulong bits = _remaining._bits[_word];
                if (bits == 0)
                    continue;
                Current = new ValidatorId((64 * _word) + BitOperations.TrailingZeroCount(bits));
                _remaining._bits[_word] = bits & (bits - 1);
                return true;
            }
            return false;
        }
    }

    [InlineArray(Words)]
    private struct Bitmap
    {
        private ulong _first;
    }
}
