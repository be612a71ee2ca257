namespace Angelfish.Tests;

internal static class Mutations
{
    /// <summary>One of the seeds with a few bytes changed, and now and then with its end cut off or another's.</summary>
    public static byte[] Of(byte[][] seeds, Random random)
    {
        byte[] input = [.. seeds[random.Next(seeds.Length)]], other = seeds[random.Next(seeds.Length)];
        for (int changes = random.Next(1, 4); changes > 0; changes--)
        {
            int at = random.Next(input.Length);
            input[at] = random.GetItems<byte>([0, 1, 0x7F, 0xFF, (byte)(input[at] + 1), (byte)random.Next()], 1)[0];
        }

        return random.Next(8) switch
        {
            0 => input[..random.Next(1, input.Length)],
            1 => [.. input[..random.Next(1, input.Length)], .. other[random.Next(other.Length)..]],
            _ => input,
        };
    }
}
