using System.Buffers.Binary;
using Angelfish.Transport;

namespace Angelfish.Fuzz;

/// <summary>A peer's stream, in pieces of the size that the first byte gives, against a plain reading of the whole.</summary>
internal sealed class FrameTarget : Target
{
    private const int MaxBodyBytes = 300;

    public override IEnumerable<byte[]> Seeds() =>
        new byte[] { 0, 6, 255 }
            .Select(size => (byte[])[size, .. new byte[Hello.Size], 1, 0, 0, 0, 7, 44, 1, 0, 0, .. new byte[300]]);

    protected override bool Run(Input input)
    {
        (int pieceBytes, byte[] stream) = (input.Byte() + 1, input.Rest());
        var reader = new FrameReader(Pool, MaxBodyBytes);
        List<string> items = [];
        foreach (byte[] piece in stream.Chunk(pieceBytes))
        {
            for (ReadOnlySpan<byte> rest = piece; !rest.IsEmpty && items is not [.., "bad"];)
            {
                FrameReader.Result result = reader.Read(ref rest, out PooledBuffer body);
                if (result == FrameReader.Result.BadLength)
                    items.Add("bad");
                else if (result != FrameReader.Result.NeedsMore)
                    items.Add(Convert.ToHexString(result == FrameReader.Result.Hello ? reader.Hello : body.Span));
                body.Release();
            }
        }

        reader.Reset();
        Require(items.SequenceEqual(ReadWhole(stream)), "the frames are not those that were sent");
        return items is [_, .., not "bad"];
    }

    private static IEnumerable<string> ReadWhole(byte[] stream)
    {
        for (long at = 0, length = Hello.Size; at + length <= stream.Length;)
        {
            yield return Convert.ToHexString(stream, (int)at, (int)length);
            at += length + Frame.PrefixBytes;
            if (at > stream.Length)
                yield break;
            length = BinaryPrimitives.ReadUInt32LittleEndian(stream.AsSpan((int)at - Frame.PrefixBytes));
            if (length is 0 or > MaxBodyBytes)
            {
                yield return "bad";
                yield break;
            }
        }
    }
}
