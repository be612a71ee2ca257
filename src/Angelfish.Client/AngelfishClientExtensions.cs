using System.Runtime.CompilerServices;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Logging;

namespace Angelfish.Client;

/// <summary>What is built on <see cref="IAngelfishClient"/>.</summary>
public static class AngelfishClientExtensions
{
    /// <summary>Yields the commits after the present end of the log, which it asks for when the enumeration starts.</summary>
    public static async IAsyncEnumerable<Commit> FollowFromNowAsync(
        this IAngelfishClient client, [EnumeratorCancellation] CancellationToken cancellationToken = default)
    {
        ArgumentNullException.ThrowIfNull(client);
        LogHead head = await client.GetHeadAsync(cancellationToken).ConfigureAwait(false);
        await foreach (Commit commit in client.FollowAsync(head.Commit + 1, default, cancellationToken).ConfigureAwait(false))
            yield return commit;
    }

    /// <summary>
    /// Registers one <see cref="IAngelfishClient"/> for the application. It connects when it is first used, logs through the
    /// application's <see cref="ILoggerFactory"/>, and is disposed with the container.
    /// </summary>
    /// <param name="nodes">The client port of each, as <c>host:port</c> or <c>[IPv6]:port</c>.</param>
    public static IServiceCollection AddAngelfishClient(
        this IServiceCollection services, IEnumerable<string> nodes, AngelfishClientOptions? options = null)
    {
        ArgumentNullException.ThrowIfNull(nodes);
        string[] named = [.. nodes];

        // A mistake shows now, and not at the first request.
        AngelfishClient.Prepare(named, options, null);
        return services.AddSingleton<IAngelfishClient>(provider => new AngelfishClient(
            AngelfishClient.Prepare(named, options, provider.GetService<ILoggerFactory>()?.CreateLogger<AngelfishClient>())));
    }
}
