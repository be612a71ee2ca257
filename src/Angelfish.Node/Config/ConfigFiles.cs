using System.Buffers;
using System.Text.Json;

namespace Angelfish.Node;

/// <summary>The JSON files on a node's disk. Their parsers are apart, since applications read a committee file too.</summary>
internal static class ConfigFiles
{
    extension(ConfigObject)
    {
        /// <param name="cure">What to do when the file is missing.</param>
        public static ConfigObject Read(
            string path, string what, string cure, int latestVersion = 1, int mostMebibytes = TextFile.UsualMebibytes)
        {
            if (!Disk.Exists(path))
                throw new InvalidDataException($"the {what} {path} is missing; {cure}");
            try
            {
                return ConfigObject.Parse(TextFile.Read(path, mostMebibytes), path, what, latestVersion);
            }
            catch (UnauthorizedAccessException) when (Directory.Exists(path))
            {
                throw new InvalidDataException($"the {what} {path} is a directory; {cure}");
            }
            catch (Exception error) when (DiskException.From(error, "read", path) is DiskException named)
            {
                throw named;
            }
        }

        /// <summary>Writes a new file durably, or leaves none. A secret one can be read by its owner alone.</summary>
        public static void Write(string path, bool isSecret, Action<Utf8JsonWriter> writeProperties) =>
            NewFiles.Make(made => ConfigObject.Write(made, path, isSecret, writeProperties));

        public static void Write(NewFiles made, string path, bool isSecret, Action<Utf8JsonWriter> writeProperties) =>
            AddObject(made, path, isSecret, json =>
            {
                json.WriteNumber("version", 1);
                writeProperties(json);
            });
    }

    extension(CommitteeFile committee)
    {
        public static CommitteeFile Load(string path) => CommitteeFile.Read(ConfigObject.Read(
            path, "committee file", "copy it from another member, or name it with --committee", CommitteeRules.LatestVersion,
            CommitteeFile.MostMebibytes));

        public void Write(string path) =>
            NewFiles.Make(made => AddObject(made, path, isSecret: false, committee.WriteProperties));
    }

    extension(MemberEntry)
    {
        public static MemberEntry Of(NodeKeys keys, HostAndPort address, long stake, bool mayLead) =>
            new(address, stake, mayLead, keys.Signing.PublicKey, keys.Signing.ProvePossession(), keys.Link.Public);

        public static MemberEntry Read(string path) =>
            MemberEntry.Read(ConfigObject.Read(path, "member file", "'angelfish keygen' writes one in each node's directory"));
    }

    private static void AddObject(NewFiles made, string path, bool isSecret, Action<Utf8JsonWriter> writeProperties)
    {
        var text = new ArrayBufferWriter<byte>();
        using (var json = new Utf8JsonWriter(text, new JsonWriterOptions { Indented = true }))
        {
            json.WriteStartObject();
            writeProperties(json);
            json.WriteEndObject();
        }
        text.Write("\n"u8);
        made.AddFile(path, text.WrittenSpan, isSecret);
    }
}
