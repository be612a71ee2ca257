using System.Text.Json;
using Angelfish.Runtime;

namespace Angelfish.Cli;

/// <summary>Draws a status for people: the node's own state, and a row for each member as the node sees it.</summary>
internal sealed class StatusView
{
    private const int Green = 32;
    private const int Yellow = 33;
    private const int Red = 31;
    private const int RoundsBehind = 16;
    private const double SilentSeconds = 2;

    private readonly bool _hasColour = !Console.IsOutputRedirected
        && Environment.GetEnvironmentVariable("NO_COLOR") is null or "";
    private (JsonElement Status, TimeSpan At)? _last;

    public string Frame(JsonElement status, string? failure)
    {
        TimeSpan now = Clock.Now;
        string Rate(string name) => failure is null && _last is var (before, at)
            ? $"{Math.Max(0, Number(status, name) - Number(before, name)) / (now - at).TotalSeconds:N0}"
            : "-";
        (string state, int colour) = failure is not null ? (failure, Red) : StateOf(status);
        string[] lines =
        [
            (IsMember(status) ? $"validator {Number(status, "validator")} of {Number(status, "committee_size")}" : "no member") +
            $": {Paint(Terminal.Printable(state), colour)}",
            .. failure is null ? Change(status).Select(Terminal.Printable) : [],
            "",
            $"  round   {Number(status, "round"),14:N0}  {Rate("round"),9} a second",
            $"  commit  {Number(status, "commit_index"),14:N0}  {Rate("commit_index"),9} a second",
            $"  tx      {Number(status, "committed_transactions"),14:N0}  {Rate("committed_transactions"),9} a second",
            $"  queued {Number(status, "queued_bytes") / 1e6:#,0.0} MB, log {Number(status, "log_bytes") / 1e6:N0} MB, " +
                $"{Number(status, "equivocations")} equivocations",
            .. failure is null ? BusyShares(status) : [],
            "",
            failure is null ? Committee(status) : "",
        ];
        _last = failure is null ? (status, now) : null;
        return string.Join('\n', lines);
    }

    public string Committee(JsonElement status)
    {
        JsonElement[] peers = [.. status.GetProperty("peers").EnumerateArray()];
        long round = Number(status, "round");
        IEnumerable<(long, string)> rows = peers.Select(peer => (Number(peer, "validator"), Row(
            $"{Number(peer, "validator")}", StateOf(peer, round), Number(peer, "round"),
            peer.TryGetProperty("round_trip_ms", out JsonElement time) ? $"{time.GetDouble():0.00} ms" : "",
            peer.GetProperty("address").ToString())));
        (string own, int colour) = StateOf(status);
        long self = Number(status, "validator");
        rows = rows.Append((self, Row(IsMember(status) ? $"{self}" : "-", (own.Split(':')[0], colour), round, "", "this node")));
        return string.Join(
            '\n', rows.OrderBy(row => row.Item1).Select(row => row.Item2)
                .Prepend($"  {"#",3}  {"state",-20}{"round",14}  {"round trip",10}  address"));
    }

    /// <summary>The first release does not say.</summary>
    private static IEnumerable<string> BusyShares(JsonElement status)
    {
        static string Row(JsonElement share, string what) => $"  {100 * share.GetDouble(),5:0}% busy: {Terminal.Printable(what)}";
        return !status.TryGetProperty("loops", out JsonElement loops) ? [] : loops.EnumerateArray()
            .Select((loop, index) => Row(loop.GetProperty("busy_share"), $"loop {index}, {loop.GetProperty("roles")}"))
            .Append(Row(status.GetProperty("disk_busy_share"), "the disk"));
    }

    /// <summary>It says nothing of a committee that has never been asked to change.</summary>
    private static IEnumerable<string> Change(JsonElement status)
    {
        static string All(JsonElement list) => list.GetArrayLength() == 0 ? "none" : string.Join(", ", list.EnumerateArray());
        if (status.TryGetProperty("epoch", out JsonElement epoch) && epoch.GetInt64() > 0)
            yield return $"  epoch {epoch}";
        if (status.TryGetProperty("change", out JsonElement change) && change.ValueKind == JsonValueKind.Object)
        {
            yield return $"  change to epoch {Number(change, "epoch")}: approved by {All(change.GetProperty("approved"))}; " +
                $"not ready: {All(change.GetProperty("not_ready"))}";
        }
        else if (!IsMember(status) && !Is(status, "may_stop"))
        {
            yield return $"  not known to be in this epoch yet: {All(status.GetProperty("not_arrived"))}";
        }
    }

    private static bool IsMember(JsonElement status) =>
        !status.TryGetProperty("member", out JsonElement flag) || flag.GetBoolean();

    private static long Number(JsonElement status, string name) => status.GetProperty(name).GetInt64();

    private static bool Is(JsonElement status, string name) => status.GetProperty(name).GetBoolean();

    /// <summary>The first release does not say.</summary>
    private static bool IsHealthy(JsonElement status) =>
        status.TryGetProperty("healthy", out JsonElement flag) && flag.GetBoolean();

    private static string Cause(JsonElement status) =>
        status.GetProperty("waiting_for").GetString() is string cause ? $": waiting for {cause}" : "";

    private static (string, int) StateOf(JsonElement status) =>
        Is(status, "stopped_signing") ? ("STOPPED SIGNING: its log says why", Red)
        : Is(status, "behind_retention") ? ("BEHIND RETENTION: no peer has its next commit", Red)
        : !IsMember(status) && Is(status, "may_stop") ? ("has left: it may be stopped", Green)
        : !IsMember(status) ? ($"follows{Cause(status)}", Yellow)
        : Is(status, "starting") ? ("starting", Yellow)
        : Is(status, "recovering") ? ($"recovering{Cause(status)}", Yellow)
        : Is(status, "catching_up") ? ($"catching up{Cause(status)}", Yellow)
        : Cause(status) is { Length: > 0 } cause ? IsHealthy(status) ? ($"slow{cause}", Yellow) : ($"STALLED{cause}", Red)
        : ("in step", Green);

    /// <summary>Round 0 is that of a peer that has named none. Members tell their rounds only to those of their epoch.</summary>
    private static (string, int) StateOf(JsonElement peer, long ownRound) =>
        !Is(peer, "linked") ? ("DOWN", Red)
        : peer.GetProperty("silent_seconds").GetDouble() is > SilentSeconds and double silence
            ? ($"SILENT for {silence:0} s", Red)
        : Is(peer, "abstains") ? ("not signing", Yellow)
        : Number(peer, "round") == 0 ? ("linked", Green)
        : ownRound - Number(peer, "round") is > RoundsBehind and long behind ? ($"{behind:N0} behind", Yellow)
        : ("in step", Green);

    private string Row(string id, (string Text, int Colour) state, long round, string roundTrip, string address) =>
        $"  {id,3}  {Paint($"{state.Text,-20}", state.Colour)}{(round == 0 ? "-" : $"{round:N0}"),14}  {roundTrip,10}  " +
        Terminal.Printable(address);

    private string Paint(string text, int colour) => _hasColour ? $"\e[{colour}m{text}\e[0m" : text;
}
