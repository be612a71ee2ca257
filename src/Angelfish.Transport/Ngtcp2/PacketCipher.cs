using System.Runtime.InteropServices;

namespace Angelfish.Transport.Ngtcp2;

/// <summary>The code that protects a link's packets after its handshake. All of them give the same bytes.</summary>
internal sealed record PacketCipher(nint Native)
{
    /// <summary>Those that run on this processor, from the fastest to GnuTLS.</summary>
    public static IReadOnlyList<PacketCipher> All { get; } =
        [.. Enumerable.Range(0, int.MaxValue).Select(Shim.CipherAt).TakeWhile(native => native != 0).Append(0)
            .Select(native => new PacketCipher(native))];

    public string Name => Marshal.PtrToStringUTF8(Shim.CipherName(Native)) ?? "";
}
