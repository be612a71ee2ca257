using System.Runtime.InteropServices;

namespace Angelfish.Crypto;

// blst's structs are opaque here: only their size and alignment matter. All zeros is the point at infinity.
[StructLayout(LayoutKind.Sequential, Size = 32)]
internal readonly struct Scalar
{
    private readonly ulong _alignment;
}

[StructLayout(LayoutKind.Sequential, Size = 144)]
internal readonly struct G1
{
    private readonly ulong _alignment;
}

[StructLayout(LayoutKind.Sequential, Size = 96)]
internal readonly struct G1Affine
{
    private readonly ulong _alignment;
}

[StructLayout(LayoutKind.Sequential, Size = 288)]
internal readonly struct G2
{
    private readonly ulong _alignment;
}

[StructLayout(LayoutKind.Sequential, Size = 192)]
internal readonly struct G2Affine
{
    private readonly ulong _alignment;
}

[StructLayout(LayoutKind.Sequential, Size = 576)]
internal readonly struct Fp12
{
    private readonly ulong _alignment;
}

/// <summary>
/// The C functions of blst. Those that return an int return 0 for success. A result that may also be an operand is
/// passed by ref, because the generated code clears an out parameter before the call.
/// </summary>
internal static unsafe partial class Blst
{
    private const string Library = "blst";

    public static ref readonly G2Affine G2Generator => ref *G2GeneratorAddress();

    public static ref readonly Fp12 One => ref *OneAddress();

    public static G1 HashToCurve(ReadOnlySpan<byte> message, ReadOnlySpan<byte> domain)
    {
        HashToCurve(out G1 point, message, (nuint)message.Length, domain, (nuint)domain.Length, 0, 0);
        return point;
    }

    [LibraryImport(Library, EntryPoint = "blst_keygen")]
    public static partial void KeyGen(out Scalar key, ReadOnlySpan<byte> seed, nuint seedLength, nint info, nuint infoLength);

    [LibraryImport(Library, EntryPoint = "blst_scalar_from_bendian")]
    public static partial void ReadScalar(out Scalar scalar, ReadOnlySpan<byte> bytes);

    [LibraryImport(Library, EntryPoint = "blst_bendian_from_scalar")]
    public static partial void WriteScalar(Span<byte> bytes, in Scalar scalar);

    [LibraryImport(Library, EntryPoint = "blst_sk_check")]
    [return: MarshalAs(UnmanagedType.U1)]
    public static partial bool IsSecretKey(in Scalar scalar);

    [LibraryImport(Library, EntryPoint = "blst_sk_to_pk_in_g2")]
    public static partial void PublicKeyOf(out G2 key, in Scalar secret);

    [LibraryImport(Library, EntryPoint = "blst_sign_pk_in_g2")]
    public static partial void Sign(out G1 signature, in G1 hash, in Scalar secret);

    [LibraryImport(Library, EntryPoint = "blst_p1_add_or_double")]
    public static partial void Add(ref G1 sum, in G1 left, in G1 right);

    [LibraryImport(Library, EntryPoint = "blst_p1_add_or_double_affine")]
    public static partial void Add(ref G1 sum, in G1 left, in G1Affine right);

    [LibraryImport(Library, EntryPoint = "blst_p2_add_or_double_affine")]
    public static partial void Add(ref G2 sum, in G2 left, in G2Affine right);

    [LibraryImport(Library, EntryPoint = "blst_p1_mult")]
    public static partial void Multiply(out G1 product, in G1 point, in ulong scalar, nuint bits);

    [LibraryImport(Library, EntryPoint = "blst_p1_from_affine")]
    public static partial void FromAffine(out G1 point, in G1Affine affine);

    [LibraryImport(Library, EntryPoint = "blst_p1_to_affine")]
    public static partial void ToAffine(out G1Affine affine, in G1 point);

    [LibraryImport(Library, EntryPoint = "blst_p2_to_affine")]
    public static partial void ToAffine(out G2Affine affine, in G2 point);

    [LibraryImport(Library, EntryPoint = "blst_p1_is_inf")]
    [return: MarshalAs(UnmanagedType.U1)]
    public static partial bool IsInfinity(in G1 point);

    [LibraryImport(Library, EntryPoint = "blst_p2_affine_is_inf")]
    [return: MarshalAs(UnmanagedType.U1)]
    public static partial bool IsInfinity(in G2Affine point);

    [LibraryImport(Library, EntryPoint = "blst_p1_affine_in_g1")]
    [return: MarshalAs(UnmanagedType.U1)]
    public static partial bool IsInSubgroup(in G1Affine point);

    [LibraryImport(Library, EntryPoint = "blst_p2_affine_in_g2")]
    [return: MarshalAs(UnmanagedType.U1)]
    public static partial bool IsInSubgroup(in G2Affine point);

    [LibraryImport(Library, EntryPoint = "blst_p1_serialize")]
    public static partial void Serialize(Span<byte> bytes, in G1 point);

    [LibraryImport(Library, EntryPoint = "blst_p1_affine_serialize")]
    public static partial void Serialize(Span<byte> bytes, in G1Affine point);

    [LibraryImport(Library, EntryPoint = "blst_p1_deserialize")]
    public static partial int Deserialize(out G1Affine point, ReadOnlySpan<byte> bytes);

    [LibraryImport(Library, EntryPoint = "blst_p1_affine_compress")]
    public static partial void Compress(Span<byte> bytes, in G1Affine point);

    [LibraryImport(Library, EntryPoint = "blst_p2_affine_compress")]
    public static partial void Compress(Span<byte> bytes, in G2Affine point);

    [LibraryImport(Library, EntryPoint = "blst_p1_uncompress")]
    public static partial int Uncompress(out G1Affine point, ReadOnlySpan<byte> bytes);

    [LibraryImport(Library, EntryPoint = "blst_p2_uncompress")]
    public static partial int Uncompress(out G2Affine point, ReadOnlySpan<byte> bytes);

    /// <summary>Neither point may be infinity.</summary>
    [LibraryImport(Library, EntryPoint = "blst_miller_loop")]
    public static partial void MillerLoop(out Fp12 result, in G2Affine key, in G1Affine point);

    [LibraryImport(Library, EntryPoint = "blst_fp12_mul")]
    public static partial void Multiply(ref Fp12 product, in Fp12 left, in Fp12 right);

    [LibraryImport(Library, EntryPoint = "blst_fp12_finalverify")]
    [return: MarshalAs(UnmanagedType.U1)]
    public static partial bool PairingsAreEqual(in Fp12 left, in Fp12 right);

    [LibraryImport(Library, EntryPoint = "blst_hash_to_g1")]
    private static partial void HashToCurve(
        out G1 point, ReadOnlySpan<byte> message, nuint length, ReadOnlySpan<byte> domain, nuint domainLength,
        nint prefix, nuint prefixLength);

    [LibraryImport(Library, EntryPoint = "blst_p2_affine_generator")]
    private static partial G2Affine* G2GeneratorAddress();

    [LibraryImport(Library, EntryPoint = "blst_fp12_one")]
    private static partial Fp12* OneAddress();
}
