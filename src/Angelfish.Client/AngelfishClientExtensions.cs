using System.Runtime.CompilerServices;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Logging;

namespace Angelfish.Client;

/// <summary>What is built on <see cref="IAngelfishClient"/>.</summary>
public static class AngelfishClientExtensions
{
    /// <summary>
    /// <see cref="IAngelfishClient.FollowAsync"/> from the end of the log, which it asks for when the enumeration starts.
    /// </summary>
    public static IAsyncEnumerable<Commit> FollowFromNowAsync(
        this IAngelfishClient client, CancellationToken cancellationToken = default) =>
        FromNowAsync(client, client.FollowAsync, cancellationToken);

    /// <summary>The same for <see cref="IAngelfishClient.FollowOnceAsync"/>.</summary>
    public static IAsyncEnumerable<Commit> FollowOnceFromNowAsync(
        this IAngelfishClient client, CancellationToken cancellationToken = default) =>
        FromNowAsync(client, client.FollowOnceAsync, cancellationToken);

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

    private static async IAsyncEnumerable<Commit> FromNowAsync(
        IAngelfishClient client, Func<long, ReadOnlyMemory<byte>, CancellationToken, IAsyncEnumerable<Commit>> follow,
        [EnumeratorCancellation] CancellationToken cancel)
    {
        LogHead head = await client.GetHeadAsync(cancel).ConfigureAwait(false);
        await foreach (Commit commit in follow(head.Commit + 1, default, cancel).ConfigureAwait(false))
            yield return commit;
    }
}
