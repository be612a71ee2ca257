using System.Formats.Tar;
using System.IO.Compression;

namespace Angelfish.Chaos;

/// <summary>A directory as one file. Brotli's window is wide enough to see that the four logs are much alike.</summary>
internal static class PackedDirectory
{
    public static void Pack(string directory, string path)
    {
        using var packed = new BrotliStream(File.Create(path), CompressionLevel.SmallestSize);
        using var writer = new TarWriter(packed);
        foreach (string file in Directory.GetFiles(directory, "*", SearchOption.AllDirectories).Order(StringComparer.Ordinal))
        {
            using FileStream content = File.OpenRead(file);
            writer.WriteEntry(new UstarTarEntry(TarEntryType.RegularFile, Path.GetRelativePath(directory, file))
            {
                DataStream = content,
                Mode = new FileInfo(file).UnixFileMode,
            });
        }
    }

    public static void Unpack(string path, string directory)
    {
        using var packed = new BrotliStream(File.OpenRead(path), CompressionMode.Decompress);
        TarFile.ExtractToDirectory(packed, directory, overwriteFiles: false);
    }
}
