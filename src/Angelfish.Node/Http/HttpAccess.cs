using Microsoft.AspNetCore.Http;

namespace Angelfish.Node;

/// <summary>Lets a request through to its route only while its client has the right.</summary>
internal static class HttpAccess
{
    private const string Scheme = "Bearer ";

    public static async Task ServeAsync(TlsFront tls, Route route, HttpContext context)
    {
        var connection = HttpConnection.Of(context);
        string header = context.Request.Headers.Authorization.ToString();
        Credentials credentials = header.StartsWith(Scheme, StringComparison.OrdinalIgnoreCase)
            ? connection.Credentials with { TokenHash = AccessFile.HashOf(header[Scheme.Length..].Trim()) }
            : connection.Credentials;
        if (route.Needs != Rights.None && tls.Files.Check(credentials, route.Needs) is Denial denial)
        {
            tls.WarnOfClient(connection.Client, denial.Reason);
            if (!denial.IsKnown)
                context.Response.Headers.WWWAuthenticate = "Bearer";
            await context.ReplyErrorAsync(
                denial.IsKnown ? StatusCodes.Status403Forbidden : StatusCodes.Status401Unauthorized, denial.Reason);
            return;
        }

        // Only a follower's request goes on without end.
        Task serving = route.Handle(context);
        if (route.Needs == Rights.Follow)
        {
            using var ended = new CancellationTokenSource();
            Task<Denial> revocation = tls.RevocationAsync(credentials, route.Needs, ended.Token);
            if (await Task.WhenAny(serving, revocation) == revocation)
            {
                tls.WarnOfClient(connection.Client, revocation.Result.Reason);
                context.Abort();
            }

            await ended.CancelAsync();
        }

        await serving;
    }
}
