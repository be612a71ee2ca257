using System.Net.Quic;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace Angelfish.Transport.MsQuic;

/// <summary>
/// Two settings of msquic that System.Net.Quic has no option for. msquic never lowers its datagram size and we see no
/// acknowledgements, so datagrams keep to the size that every path carries, and msquic itself ends a link that gets none.
/// </summary>
/// <remarks>
/// msquic ignores an MTU that is set for the process. So they go into the native configuration, which the framework keeps to
/// itself, and shares among connections with equal options for as long as somebody holds it.
/// </remarks>
internal sealed unsafe partial class PathSettings : IDisposable
{
    /// <summary>The least that IPv6 allows, with the IP and UDP headers.</summary>
    private const ushort Mtu = 1280;

    /// <summary>A connection ends when a packet has had no acknowledgement for this long. The default is 16 s.</summary>
    private const uint DisconnectTimeoutMilliseconds = 3000;

    // From msquic.h, where these have not changed since 2.2.
    private const uint ApiVersion = 2;
    private const int SetParamEntry = 3;
    private const uint ConfigurationSettings = 0x03000000;
    private const ulong SetsDisconnectTimeout = 1 << 15;
    private const ulong SetsMinimumMtu = 1 << 22;
    private const ulong SetsMaximumMtu = 1 << 23;

    private const string Factory = "System.Net.Quic.MsQuicConfiguration, System.Net.Quic";
    private const string Configuration = "System.Net.Quic.MsQuicConfigurationSafeHandle, System.Net.Quic";

    private readonly List<SafeHandle> _held = [];

    /// <summary>Returns false if this release of the framework or of msquic does not let us.</summary>
    public bool TryApply(QuicClientConnectionOptions dialling, QuicServerConnectionOptions accepting)
    {
        try
        {
            return TryApply(() => ConfigurationOf(null, dialling)) && TryApply(() => ConfigurationOf(null, accepting, null));
        }
        catch (Exception error) when (error is MissingMemberException or TypeLoadException or DllNotFoundException)
        {
            return false;
        }
    }

    public void Dispose() => _held.ForEach(configuration => configuration.Dispose());

    private bool TryApply(Func<object> find)
    {
        var configuration = (SafeHandle)find();
        using var again = (SafeHandle)find();
        _held.Add(configuration);
        var settings = new QuicSettingsPrefix
        {
            IsSet = SetsDisconnectTimeout | SetsMinimumMtu | SetsMaximumMtu,
            DisconnectTimeoutMilliseconds = DisconnectTimeoutMilliseconds,
            MinimumMtu = Mtu,
            MaximumMtu = Mtu,
        };

        // A status above zero is an error.
        if (again != configuration || Open(ApiVersion, out nint* api) > 0)
            return false;
        var setParam = (delegate* unmanaged<nint, uint, uint, QuicSettingsPrefix*, int>)api[SetParamEntry];
        int status =
            setParam(configuration.DangerousGetHandle(), ConfigurationSettings, (uint)sizeof(QuicSettingsPrefix), &settings);
        Close(api);
        return status <= 0;
    }

    [UnsafeAccessor(UnsafeAccessorKind.StaticMethod, Name = "Create")]
    [return: UnsafeAccessorType(Configuration)]
    private static extern object ConfigurationOf(
        [UnsafeAccessorType(Factory)] object? factory, QuicClientConnectionOptions options);

    [UnsafeAccessor(UnsafeAccessorKind.StaticMethod, Name = "Create")]
    [return: UnsafeAccessorType(Configuration)]
    private static extern object ConfigurationOf(
        [UnsafeAccessorType(Factory)] object? factory, QuicServerConnectionOptions options, string? targetHost);

    [LibraryImport("libmsquic.so.2", EntryPoint = "MsQuicOpenVersion")]
    private static partial int Open(uint version, out nint* api);

    [LibraryImport("libmsquic.so.2", EntryPoint = "MsQuicClose")]
    private static partial void Close(nint* api);

    /// <summary>The start of QUIC_SETTINGS, which only ever grows at its end.</summary>
    [StructLayout(LayoutKind.Explicit, Size = 112)]
    private struct QuicSettingsPrefix
    {
        [FieldOffset(0)]
        public ulong IsSet;

        [FieldOffset(84)]
        public uint DisconnectTimeoutMilliseconds;

        [FieldOffset(102)]
        public ushort MinimumMtu;

        [FieldOffset(104)]
        public ushort MaximumMtu;
    }
}
