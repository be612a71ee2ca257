namespace Angelfish.Node;

/// <summary>A validator's two secret keys, each in a file of its own.</summary>
internal sealed record NodeKeys(SecretKey Signing, LinkKey Link)
{
    public const string SigningFile = "signing.key";
    public const string LinkFile = "link.key";

    public static NodeKeys Generate() => new(SecretKey.Generate(), LinkKey.Generate());

    public static bool AreIn(string directory) =>
        Disk.Exists(Path.Combine(directory, SigningFile)) && Disk.Exists(Path.Combine(directory, LinkFile));

    /// <summary>Reads the keys, and checks that they are those of the member file beside them.</summary>
    public static NodeKeys Read(string directory, MemberEntry member) =>
        Read(directory) is var keys && member.SigningKey.Bytes.SequenceEqual(keys.Signing.PublicKey.Bytes)
        && member.LinkKey.AsSpan().SequenceEqual(keys.Link.Public)
            ? keys
            : throw new InvalidDataException($"the keys in {directory} do not match its {MemberEntry.FileName}; restore them");

    /// <summary>Reads the keys, and checks that they are those of the given member.</summary>
    public static NodeKeys Read(string directory, CommitteeFile committee, ValidatorId self)
    {
        NodeKeys keys = Read(directory);
        CheckOwner(SigningFile, "signing", member => member.SigningKey.Bytes.SequenceEqual(keys.Signing.PublicKey.Bytes));
        CheckOwner(LinkFile, "link", member => member.LinkKey.AsSpan().SequenceEqual(keys.Link.Public));
        return keys;

        void CheckOwner(string file, string kind, Predicate<MemberEntry> matches)
        {
            int owner = committee.Members.ToList().FindIndex(matches);
            if (owner == self.Value)
                return;
            throw new InvalidDataException(
                $"the {kind} key in {Path.Combine(directory, file)} does not match that of member {self} in the committee file " +
                $"({(owner < 0 ? "it is no member's" : $"it is member {owner}'s")}); put back this validator's own " +
                $"key, or its committee file");
        }
    }

    public void Write(NewFiles made, string directory)
    {
        WriteKey(made, Path.Combine(directory, SigningFile), Signing.ToBytes());
        WriteKey(made, Path.Combine(directory, LinkFile), Link.Secret);
    }

    private static NodeKeys Read(string directory) => new(
        ReadKey(Path.Combine(directory, SigningFile), "signing", bytes => SecretKey.TryRead(bytes)),
        ReadKey(Path.Combine(directory, LinkFile), "link", LinkKey.TryRead));

    private static void WriteKey(NewFiles made, string path, byte[] secret) =>
        ConfigObject.Write(made, path, isSecret: true, json => json.WriteString("secret", Convert.ToHexStringLower(secret)));

    private static T ReadKey<T>(string path, string kind, Func<byte[], T?> read)
    {
        var file =
            ConfigObject.Read(path, $"{kind} key file", "restore it from a backup, since the committee accepts no other key");
        T key = file.Required("secret", text => read(Values.Hex(text)) ?? throw new FormatException($"this is not a {kind} key"));
        file.RefuseOtherKeys();
        return key;
    }
}
