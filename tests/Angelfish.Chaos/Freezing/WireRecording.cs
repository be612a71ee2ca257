using System.Collections.Concurrent;
using Angelfish.Protocol;

namespace Angelfish.Chaos;

/// <summary>
/// Takes a stopped cluster through what makes its members send every kind of message, and keeps a few of each. A line is
/// the kind, the sender and the bytes.
/// </summary>
internal static class WireRecording
{
    private const int Tapped = WireTap.Tapped;
    private const int LengthsPerKind = 4;

    public static async Task<List<string>> RecordAsync(Cluster cluster, string binary)
    {
        ConcurrentQueue<(int Sender, byte[] Message)> heard = new();
        byte[] hello;
        using (var tap = new WireTap(cluster, heard))
        {
            cluster.Start(0);
            await cluster.WaitAsync("it to answer", [0], _ => true);
            hello = HelloCatcher.Catch(WireTap.OptionsOf(cluster, 1), peer: 0);
            cluster.Start(Cluster.All[1..]);
            await ProvokeAsync(cluster, binary, tap);
        }

        // A new link starts with a reminder.
        using (new WireTap(cluster, heard))
            await LoadAsync(cluster, binary, Cluster.All[..Tapped]);
        return [$"Hello 0 {Convert.ToHexStringLower(hello)}", .. Sample([.. heard])];
    }

    private static async Task ProvokeAsync(Cluster cluster, string binary, WireTap tap)
    {
        // The tapped member catches up. Then it loses messages, also while the others need it for a quorum.
        await cluster.WaitForLinksAsync();
        await LoadAsync(cluster, binary, Cluster.All);
        tap.Send(0, [(byte)MessageKind.Ping, 1, 2, 3, 4, 5, 6, 7, 8]);
        tap.Loss = 0.2;
        await LoadAsync(cluster, binary, Cluster.All);
        await cluster.KillAsync(2);
        await LoadAsync(cluster, binary, [0, 1, Tapped]);
        tap.Loss = 0;
        cluster.Start(2);
        await LoadAsync(cluster, binary, Cluster.All);
        await cluster.KillAsync(Cluster.All);

        // It falls behind the others' retention, and resumes from a checkpoint.
        Array.ForEach(Cluster.All[..Tapped], node => cluster.StartWith(node, [binary], "--retention", "64KiB"));
        await LoadAsync(cluster, binary, Cluster.All[..Tapped]);
        cluster.StartWith(Tapped, [binary], "--resume-from-checkpoint");
        await LoadAsync(cluster, binary, Cluster.All);
    }

    /// <summary>Random transactions, and then one that compresses well.</summary>
    private static async Task LoadAsync(Cluster cluster, string binary, int[] nodes)
    {
        await cluster.WaitAsync("all to answer", nodes, _ => true);
        using Child load = cluster.Load(nodes, "40", seconds: 3);
        await load.OutputAsync();
        await Child.RunAsync(binary, "submit", "--to", $"{cluster.ClientPort(0)}", new string('z', 300));
    }

    /// <summary>Messages of one kind and length are much alike. The lengths that are kept range from short to long.</summary>
    private static IEnumerable<string> Sample((int Sender, byte[] Message)[] heard) => heard
        .Where(each => each.Message.Length < 4096).GroupBy(each => KindOf(each.Message))
        .OrderBy(kind => kind.Key, StringComparer.Ordinal)
        .SelectMany(kind =>
        {
            var lengths = kind.DistinctBy(each => each.Message.Length).OrderBy(each => each.Message.Length).ToList();
            return Enumerable.Range(0, LengthsPerKind).Select(step => lengths[step * (lengths.Count - 1) / (LengthsPerKind - 1)])
                .Distinct().Select(each => $"{kind.Key} {each.Sender} {Convert.ToHexStringLower(each.Message)}");
        });

    public static string KindOf(byte[] message) => (MessageKind)message[0] switch
    {
        MessageKind.Share => $"Share.{(Tag)message[1]}",
        MessageKind.Certificate => $"Certificate.{(CertificateKind)message[1]}",
        MessageKind.Fetch => $"Fetch.{(FetchKind)message[1]}",
        MessageKind.Payload => $"Payload.{(PayloadCodec)message[1 + WireFormat.SlotBytes]}",
        MessageKind.Header when new Header(message).ProofAt < message.Length =>
            new Header(message).Certificates.IsEmpty ? "Header.Leader" : "Header.LeaderWithCertificates",
        var kind => $"{kind}",
    };
}
