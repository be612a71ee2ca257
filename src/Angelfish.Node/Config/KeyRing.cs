using System.Globalization;

namespace Angelfish.Node;

/// <summary>
/// Every identity that a validator has had or is about to have. The first is in its directory, and each later one in a
/// <c>keys-N</c> there. Secrets may be deleted once they are out of use; the public member files stay.
/// </summary>
internal sealed record KeyRing(IReadOnlyList<MemberEntry> Entries, IReadOnlyList<NodeKeys> Secrets)
{
    private const string Prefix = "keys-";

    public static string NextDirectory(string directory) =>
        Path.Combine(directory, $"{Prefix}{Numbers(directory).LastOrDefault() + 1}");

    /// <summary>Those whose member file is there, which is written last.</summary>
    public static string[] LaterDirectories(string directory) =>
    [
        .. Numbers(directory).Select(number => Path.Combine(directory, $"{Prefix}{number}"))
            .Where(later => Disk.Exists(Path.Combine(later, MemberEntry.FileName))),
    ];

    /// <summary>Without any secret.</summary>
    /// <param name="self">Its index in the first committee, or null for one that joined later.</param>
    public static KeyRing ReadPublic(string directory, CommitteeFile first, ValidatorId? self) => new(
        [
            self is ValidatorId id ? first.Members[id.Value] : MemberEntry.Read(Path.Combine(directory, MemberEntry.FileName)),
            .. LaterDirectories(directory).Select(later => MemberEntry.Read(Path.Combine(later, MemberEntry.FileName))),
        ],
        []);

    public static KeyRing Read(string directory, CommitteeFile first, ValidatorId? self)
    {
        (KeyRing ring, string[] homes) = (ReadPublic(directory, first, self), [directory, .. LaterDirectories(directory)]);
        NodeKeys[] secrets =
        [
            .. homes.Zip(ring.Entries).Where(each => each.First == homes[^1] || NodeKeys.AreIn(each.First)).Select(each =>
                each.First == directory && self is ValidatorId id
                    ? NodeKeys.Read(directory, first, id)
                    : NodeKeys.Read(each.First, each.Second)),
        ];
        return ring with { Secrets = secrets };
    }

    public bool Holds(Member member)
    {
        for (int i = 0; i < Entries.Count; i++)
        {
            if (Entries[i].LinkKey.AsSpan().SequenceEqual(member.LinkKey))
                return true;
        }

        return false;
    }

    /// <summary>Peers count a validator as ready by its link key alone. What is certified is too late to refuse.</summary>
    /// <exception cref="InvalidDataException">It has keys of ours in a way in which one validator cannot run.</exception>
    public void RequireToFit(CommitteeFile next)
    {
        if (next.Lineage.Count == next.Committee.Epoch)
            return;
        int? ours = null;
        foreach ((int id, Member member) in next.Committee.Members.Index())
        {
            if (Holds(member) != Entries.Any(entry => entry.SigningKey.Bytes.SequenceEqual(member.SigningKey)))
                throw new InvalidDataException($"member {id} has only one of this node's two keys; use its own member file");
            if (Holds(member) && (ours ??= id) != id)
                throw new InvalidDataException($"members {ours} and {id} both have keys of this node; remove one of them");
        }
    }

    public Member? In(Committee? committee) => committee?.Members.FirstOrDefault(Holds);

    public SecretKey? SigningKeyOf(Member? member) =>
        Secrets.FirstOrDefault(keys => keys.Signing.PublicKey.Bytes.SequenceEqual(member?.SigningKey))?.Signing;

    public LinkKey? LinkKeyOf(Member? member) =>
        Secrets.FirstOrDefault(keys => keys.Link.Public.AsSpan().SequenceEqual(member?.LinkKey))?.Link;

    private static IEnumerable<int> Numbers(string directory) => Directory.GetDirectories(directory, $"{Prefix}*")
        .Select(path => int.TryParse(Path.GetFileName(path).AsSpan(Prefix.Length), CultureInfo.InvariantCulture, out int number)
            ? number
            : 0)
        .Where(number => number > 0).Order();
}
