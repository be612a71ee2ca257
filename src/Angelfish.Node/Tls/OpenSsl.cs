using System.Runtime.InteropServices;

namespace Angelfish.Node;

/// <summary>.NET's TLS loads the system's OpenSSL, and aborts the process if there is none.</summary>
internal static class OpenSsl
{
    private static readonly string[] Names = ["libssl.so.3", "libssl.so.1.1", "libssl.so.4", "libssl.so"];

    public static void Require()
    {
        if (!Names.Any(name => NativeLibrary.TryLoad(name, out _)))
            throw new IOException("TLS needs the system's OpenSSL; install it (the package libssl3 on Debian)");
    }
}
