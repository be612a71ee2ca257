using System.Runtime.InteropServices;
using System.Security.Cryptography;
using Angelfish.Chaos;
using Angelfish.Transport;
using Angelfish.Transport.Ngtcp2;

namespace Angelfish.Tests;

/// <summary>Every form of the fast cipher that this processor runs.</summary>
public class CipherTests() : PairTests("Ngtcp2", "Ngtcp2")
{
    private const int TagBytes = 16;

    private static PacketCipher[] Fast
    {
        get
        {
            Skip.If(PacketCipher.All.Count == 1, "this build or this processor has only GnuTLS's cipher");
            return [.. PacketCipher.All.SkipLast(1)];
        }
    }

    /// <summary>The server's first packet in RFC 9001, appendix A.3.</summary>
    [SkippableFact]
    public void The_keys_the_packet_and_the_mask_of_the_RFC_match()
    {
        byte[] secret = Golden.Bytes("3c199828fd139efd216c155ad844cc81 fb82fa8d7446fa7d78be803acdda951b"), keys = new byte[44];
        Assert.Equal(1, Derive(keys, secret, secret.Length));
        Assert.Equal(
            Golden.Bytes("cf3a5331653c364c88f0f379b6067e37 0ac1493ca1905853b0bba03e c206b8d9b9f0f37644430b490eeaa314"), keys);
        byte[] nonce = [.. keys[16..27], (byte)(keys[27] ^ 1)], header = Golden.Bytes("c1000000010008f067a5502a4262b50040750001");
        byte[] plain = Golden.Bytes(
            "02000000000600405a020000560303eefce7f7b37ba1d1632e96677825ddf73988cfc79825df566dc5430b9a045a1200130100002e0033 " +
            "0024001d00209d3c940d89690b84d08a60993c144eca684d1081287c834d5311bcf32bb9da1a002b00020304");
        byte[] packet = Golden.Bytes(
            "5a482cd0991cd25b0aac406a5816b6394100f37a1c69797554780bb38cc5a99f5ede4cf73c3ec2493a1839b3dbcba3f6ea46c5b7684df354 " +
            "8e7ddeb9c3bf9c73cc3f3bded74b562bfb19fb84022f8ef4cdd93795d77d06edbb7aaf2f58891850abbdca3d20398c276456cbc42158407d " +
            "d074ee");
        Assert.All(Fast, cipher =>
        {
            using Key key = new(cipher, keys[..16]), masking = new(cipher, keys[28..]);
            Assert.Equal(packet, key.Seal(plain, nonce, header));
            Assert.Equal(plain, key.Open(packet, nonce, header));
            Assert.Equal(Golden.Bytes("2ec0d8356a"), masking.Mask(packet[2..18])[..5]);
        });
    }

    [SkippableFact]
    public void Packets_of_every_length_are_what_another_library_makes() => Assert.All(Fast, cipher =>
    {
        var random = new Random(1);
        byte[] secret = Noise(random, 16);
        using var key = new Key(cipher, secret);
        using var other = new AesGcm(secret, TagBytes);
        foreach (int length in Enumerable.Range(0, 1600).Concat(Enumerable.Range(8650, 302)))
        {
            byte[] plain = Noise(random, length), nonce = Noise(random, 12), header = Noise(random, 1 + (length % 40));
            var packet = new byte[length + TagBytes];
            other.Encrypt(nonce, plain, packet.AsSpan(0, length), packet.AsSpan(length), header);
            Assert.True(packet.SequenceEqual(key.Seal(plain, nonce, header)), $"sealing {length} bytes");
            Assert.True(plain.SequenceEqual(key.Open(packet, nonce, header)), $"opening {length} bytes");
        }
    });

    [SkippableTheory]
    [InlineData(0)]
    [InlineData(33)]
    [InlineData(1400)]
    public void No_packet_opens_with_any_bit_changed_or_its_end_cut_off(int length) => Assert.All(Fast, cipher =>
    {
        var random = new Random(length);
        using var key = new Key(cipher, Noise(random, 16));
        (byte[] nonce, byte[] header) = (Noise(random, 12), Noise(random, 21));
        byte[] packet = key.Seal(Noise(random, length), nonce, header);
        foreach (byte[] part in (byte[][])[packet, nonce, header])
        {
            for (int bit = 0; bit < 8 * part.Length; bit++)
            {
                part[bit / 8] ^= (byte)(1 << (bit % 8));
                Assert.Null(key.Open(packet, nonce, header));
                part[bit / 8] ^= (byte)(1 << (bit % 8));
            }
        }

        Assert.All(Enumerable.Range(0, packet.Length), kept => Assert.Null(key.Open(packet[..kept], nonce, header)));
        Assert.NotNull(key.Open(packet, nonce, header));
    });

    /// <summary>The relay also repeats, reorders and corrupts datagrams.</summary>
    [Fact]
    public async Task Each_cipher_talks_to_GnuTLS_while_keys_change_under_loss()
    {
        foreach (PacketCipher cipher in PacketCipher.All)
        {
            using var relay = new LossyRelay(Addresses) { Loss = 0.05 };
            using TestPeer first = new(Options(0, relay.Addresses[1]) with { Cipher = cipher, PacketsPerKey = 20 });
            using TestPeer second = new(Options(1, Nowhere()) with { Cipher = PacketCipher.All[^1], PacketsPerKey = 30 });
            await Wait.Until(() => first.IsLinked && second.IsLinked);
            (var random, List<(Lane, Digest)> sent) = (new Random(1), []);
            await Wait.Until(async () =>
            {
                byte[] payload = Noise(random, random.Next(1, 100_000));
                sent.Add((Lane.Bulk, Digest.Of(payload)));
                Assert.All([first, second], peer => peer.Send((Lane.Bulk, payload)));
                await Wait.Until(() => first.Received.Count + second.Received.Count == 2 * sent.Count, () => first.Log);
                return await first.Ask(() => ((Ngtcp2Transport)first.Transport).KeyUpdates(1)) >= 6;
            });
            Assert.All([first, second], peer => Assert.Equal(sent, peer.Received));
            Assert.Equal((1, true), (first.LinksMade, relay.Lost > 0));
        }
    }

    private static byte[] Noise(Random random, int length)
    {
        var bytes = new byte[length];
        random.NextBytes(bytes);
        return bytes;
    }

    [DllImport("angelfish_shim", EntryPoint = "af_keys_derive")]
    private static extern int Derive(byte[] keys, byte[] secret, nint length);

    private sealed class Key(PacketCipher cipher, byte[] secret) : IDisposable
    {
        private readonly nint _key = af_key_new(cipher.Native, secret);

        public byte[] Seal(byte[] plain, byte[] nonce, byte[] header)
        {
            var packet = new byte[plain.Length + TagBytes];
            af_key_seal(_key, packet, plain, plain.Length, nonce, header, header.Length);
            return packet;
        }

        public byte[] Open(byte[] packet, byte[] nonce, byte[] header)
        {
            var plain = new byte[Math.Max(0, packet.Length - TagBytes)];
            return af_key_open(_key, plain, packet, packet.Length, nonce, header, header.Length) != 0 ? plain : null;
        }

        public byte[] Mask(byte[] sample)
        {
            var mask = new byte[16];
            af_key_mask(_key, mask, sample);
            return mask;
        }

        public void Dispose() => af_key_free(_key);

        [DllImport("angelfish_shim")]
        private static extern nint af_key_new(nint cipher, byte[] secret);

        [DllImport("angelfish_shim")]
        private static extern void af_key_free(nint key);

        [DllImport("angelfish_shim")]
        private static extern void af_key_seal(nint key, byte[] to, byte[] from, nint length, byte[] iv, byte[] head, nint size);

        [DllImport("angelfish_shim")]
        private static extern int af_key_open(nint key, byte[] to, byte[] from, nint length, byte[] iv, byte[] head, nint size);

        [DllImport("angelfish_shim")]
        private static extern void af_key_mask(nint key, byte[] mask, byte[] sample);
    }
}
