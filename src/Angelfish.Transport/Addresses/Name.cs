using System.Net;
using System.Net.Sockets;
using Angelfish.Runtime;

namespace Angelfish.Transport;

/// <summary>
/// A host's name. Each look-up has a thread of its own, since the system's resolver blocks: one that hangs holds up neither
/// another name nor the thread pool.
/// </summary>
/// <param name="onAnswer">Gets at least one address, IPv4 first and else in the resolver's order.</param>
/// <param name="onFault">Gets the cause in words.</param>
internal sealed class Name(string text, TransportOptions options, Action<IPAddress[]> onAnswer, Action<string> onFault)
{
    /// <summary>Whoever owns a name chooses the answer, and a packet from a stranger is compared with each address.</summary>
    public const int MostAddresses = 16;

    /// <summary>A peer that keeps breaking its link cannot make us ask more often.</summary>
    private static readonly TimeSpan LeastInterval = TimeSpan.FromMilliseconds(500);

    private readonly Lock _gate = new();
    private Task? _asking;
    private TimeSpan _askedAt;

    /// <summary>Asks again, unless a look-up is under way or has only just begun. The task never fails.</summary>
    public Task RefreshAsync()
    {
        lock (_gate)
        {
            TimeSpan waited = Clock.Now - _askedAt;
            if (_asking is null || (_asking.IsCompleted && waited >= LeastInterval))
                (_askedAt, _asking) = (Clock.Now, AskAsync());
            else if (!_asking.IsCompleted && waited >= options.HandshakeTimeout)
                onFault($"the look-up of its name has had no answer for {(long)waited.TotalSeconds} s; check the resolver");
            return _asking;
        }
    }

    private static IPAddress[] Usable(IPAddress[] addresses) =>
    [
        .. addresses.Select(address => address.IsIPv4MappedToIPv6 ? address.MapToIPv4() : address)
            .Where(address => !address.Equals(IPAddress.Any) && !address.Equals(IPAddress.IPv6Any)).Distinct()
            .OrderBy(address => address.AddressFamily),
    ];

    private async Task AskAsync()
    {
        IPAddress[] addresses;
        try
        {
            addresses = Usable(await Task.Factory.StartNew(
                () => options.LookUp(text), CancellationToken.None,
                TaskCreationOptions.LongRunning | TaskCreationOptions.RunContinuationsAsynchronously, TaskScheduler.Default));
        }
        catch (Exception error) when (error is SocketException or ArgumentException or TaskSchedulerException)
        {
            onFault($"its name does not resolve: {error.Message}");
            return;
        }

        if (addresses.Length > 0)
            onAnswer(addresses);
        else
            onFault("its name has no address");
    }
}
