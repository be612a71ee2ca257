namespace Angelfish.Crypto;

/// <summary>Random bytes from the kernel. The framework's generator would make the binary need OpenSSL.</summary>
internal static class Entropy
{
    public static void Fill(Span<byte> bytes)
    {
        using var source = new FileStream("/dev/urandom", FileMode.Open, FileAccess.Read, FileShare.ReadWrite, bufferSize: 0);
        source.ReadExactly(bytes);
    }
}
