using System.Diagnostics.CodeAnalysis;
using System.Numerics;
using System.Runtime.InteropServices;
using System.Runtime.Intrinsics;

namespace Angelfish.Protocol;

/// <summary>A set of members. Every count in the protocol is over one of these, so nobody is counted twice.</summary>
internal struct ValidatorSet : IEquatable<ValidatorSet>
{
    public const int Capacity = 256;

    private Vector256<ulong> _bits;

    private ValidatorSet(Vector256<ulong> bits) => _bits = bits;

    [UnscopedRef]
    public readonly ReadOnlySpan<ulong> Bits =>
        MemoryMarshal.Cast<Vector256<ulong>, ulong>(new ReadOnlySpan<Vector256<ulong>>(in _bits));

    public readonly int Count => BitOperations.PopCount(_bits[0]) + BitOperations.PopCount(_bits[1])
        + BitOperations.PopCount(_bits[2]) + BitOperations.PopCount(_bits[3]);

    public readonly bool IsEmpty => _bits == Vector256<ulong>.Zero;

    /// <summary>The member with the lowest id. The set must not be empty.</summary>
    public readonly ValidatorId First => GetEnumerator() is var members && members.MoveNext()
        ? members.Current
        : throw new InvalidOperationException("The set is empty.");

    public static ValidatorSet Of(ValidatorId member) => new(Word(member.Value >> 6, 1UL << member.Value));

    public static ValidatorSet Of(IEnumerable<ValidatorId> members) =>
        members.Aggregate(default(ValidatorSet), (set, member) => set | Of(member));

    public static ValidatorSet FromBytes(ReadOnlySpan<byte> bitmap)
    {
        Vector256<ulong> bits = default;
        for (int i = 0; i < bitmap.Length; i++)
            bits |= Word(i >> 3, (ulong)bitmap[i] << (8 * i));
        return new ValidatorSet(bits);
    }

    public static ValidatorSet operator |(ValidatorSet left, ValidatorSet right) => new(left._bits | right._bits);

    public static ValidatorSet operator &(ValidatorSet left, ValidatorSet right) => new(left._bits & right._bits);

    public static ValidatorSet operator -(ValidatorSet left, ValidatorSet right) =>
        new(Vector256.AndNot(left._bits, right._bits));

    public static bool operator ==(ValidatorSet left, ValidatorSet right) => left._bits == right._bits;

    public static bool operator !=(ValidatorSet left, ValidatorSet right) => !(left == right);

    public readonly bool Contains(ValidatorId member) => !(this & Of(member)).IsEmpty;

    public readonly bool Covers(ValidatorSet other) => (other - this).IsEmpty;

    public void Add(ValidatorId member) => this |= Of(member);

    public void Remove(ValidatorId member) => this -= Of(member);

    /// <summary>Enumerates the members by rising id.</summary>
    public readonly Enumerator GetEnumerator() => new(this);

    public readonly bool Equals(ValidatorSet other) => this == other;

    public override readonly bool Equals(object? obj) => obj is ValidatorSet other && this == other;

    public override readonly int GetHashCode() => _bits.GetHashCode();

    private static Vector256<ulong> Word(int index, ulong value) =>
        Vector256.Equals(Vector256<ulong>.Indices, Vector256.Create((ulong)index)) & Vector256.Create(value);

    public struct Enumerator(ValidatorSet set)
    {
        private Vector256<ulong> _later = set._bits;
        private ulong _bits;
        private int _word = -1;

        public ValidatorId Current { get; private set; }

        public bool MoveNext()
        {
            while (_bits == 0)
            {
                if (_later == Vector256<ulong>.Zero)
                    return false;
                (_bits, _later, _word) = (_later[0], Vector256.Shuffle(_later, Vector256.Create(1UL, 2, 3, 4)), _word + 1);
            }
            Current = new ValidatorId((64 * _word) + BitOperations.TrailingZeroCount(_bits));
            _bits &= _bits - 1;
            return true;
        }
    }
}
