using System.Buffers.Binary;
using System.Runtime.InteropServices;
using System.Text.Json;
using Angelfish.Client;

namespace Angelfish.Tests;

public class OnceTests
{
    private const long Window = OnceEnvelope.Window;

    [Fact]
    public void The_published_vectors_hold()
    {
        var vectors = JsonElement.Parse(File.ReadAllText(Path.Combine(AppContext.BaseDirectory, "once-vectors.json")));
        foreach (var vector in vectors.GetProperty("envelopes").EnumerateArray())
        {
            byte[] envelope = Bytes(vector, "envelope");
            Assert.Equal(
                envelope, Seal(vector.GetProperty("expiry").GetInt64(), Bytes(vector, "content"), Bytes(vector, "nonce")));
            Assert.Equal(Bytes(vector, "id"), MemoryMarshal.AsBytes([OnceEnvelope.IdOf(envelope)]).ToArray());
        }

        var filter = new OnceFilter();
        foreach (var commit in vectors.GetProperty("commits").EnumerateArray())
        {
            byte[][] All(string name) =>
                [.. commit.GetProperty(name).EnumerateArray().Select(each => Convert.FromHexString(each.GetString()))];
            var shown = filter.Apply(Make(
                commit.GetProperty("index").GetInt64(), commit.GetProperty("transactions_before").GetInt64(),
                All("transactions")));
            Assert.Equal(All("shown"), shown.Transactions.Select(each => each.ToArray()));
        }
        Assert.InRange(filter.NextIndex, 3, 100);
    }

    /// <summary>The reference forgets nothing. The others restart, or start late, and must show the same.</summary>
    [Theory]
    [InlineData(1)]
    [InlineData(2)]
    [InlineData(3)]
    public void Every_follower_shows_what_one_that_never_forgets_would(int seed)
    {
        var random = new Random(seed);
        (List<byte[]> sent, HashSet<string> seen, long total, int compared) = ([], [], 0, 0);
        List<OnceFilter> filters = [new()];
        for (long index = 1; index <= 400; index++, total += random.Next(4) == 0 ? random.NextInt64(Window / 4) : 0)
        {
            long time = (64 * index) + total;
            long Near(long value) => value + random.Next(-4, 9);
            byte[][] transactions = [.. Enumerable.Range(0, random.Next(8)).Select(_ => random.Next(7) switch
            {
                0 => Seal(Near(time), [1]),
                1 => Seal(Near(time + Window), [2]),
                2 => Seal(time + random.NextInt64(2 * Window), [3]),
                3 => [4],
                _ => sent.Count == 0 ? [4] : sent[^random.Next(1, Math.Min(sent.Count, 150) + 1)],
            })];
            sent.AddRange(transactions);
            long[] expected = [.. Enumerable.Range(0, transactions.Length).Where(at => transactions[at].Length == 1
                || (BinaryPrimitives.ReadInt64BigEndian(transactions[at].AsSpan(8)) - (time + at) is > 0 and <= Window
                    && seen.Add(Convert.ToHexString(transactions[at]))))];
            if (index % 50 == 0)
                filters.AddRange([new(), Copy(filters[^1])]);
            foreach (var shown in filters.Select(each => each.Apply(Make(index, total, transactions))).OfType<Commit>())
            {
                Assert.Equal(expected, Enumerable.Range(0, shown.Transactions.Count).Select(shown.PositionOf));
                Assert.Equal(expected.Select(at => transactions[at][^1..]), shown.Transactions.Select(each => each.ToArray()));
                compared++;
            }
            total += transactions.Length;
        }
        Assert.InRange(compared, 2000, 400 * filters.Count);
    }

    [Fact]
    public void Only_envelopes_within_a_window_and_a_sixteenth_are_remembered()
    {
        var filter = new OnceFilter();
        for (long index = 1, total = 0; index <= 5000; index++, total += (Window / 1024) - 64)
        {
            long time = (64 * index) + total;
            filter.Apply(Make(index, total, [Seal(time + Window, [1]), Seal(long.MaxValue, [1]), Seal(long.MinValue, [1])]));
            Assert.InRange(filter.Count, Math.Min(index, 1024), 1024 + 64 + 1);
        }
    }

    [Fact]
    public void Nobody_can_use_up_another_s_id_by_copying_its_nonce()
    {
        byte[] nonce = Golden.Fill(7, 16), mine = Seal(1000, [1], nonce);
        var shown = new OnceFilter().Apply(Make(1, 0, [Seal(1000, [2], nonce), Seal(1001, [1], nonce), mine, mine]));
        Assert.Equal([0, 1, 2], Enumerable.Range(0, shown.Transactions.Count).Select(shown.PositionOf));
    }

    [Fact]
    public void A_commit_out_of_turn_and_a_damaged_state_are_refused()
    {
        var (filter, saved) = (new OnceFilter(), new MemoryStream());
        filter.Apply(Make(1, 0, [Seal(1000, [1])]));
        Assert.Throws<ArgumentException>(() => filter.Apply(Make(3, 1, [])));
        filter.Save(saved);
        Assert.All(
            Enumerable.Range(0, (int)saved.Length),
            length => Assert.Throws<InvalidDataException>(() => OnceFilter.Load(new MemoryStream(saved.ToArray()[..length]))));
        Assert.Throws<InvalidDataException>(() => OnceFilter.Load(new MemoryStream(new byte[100])));
    }

    [Theory]
    [InlineData(1, true)]
    [InlineData(250, true)]
    [InlineData(299, true)]
    [InlineData(301, false)]
    public async Task A_follower_that_resumes_reads_a_window_back_or_says_that_it_is_gone(int firstKept, bool isEnough)
    {
        // A window is just under 400 of these commits.
        var log = new MockLog { First = firstKept };
        byte[] repeated = null;
        for (int index = 1; index <= 700; index++, log.Pass((Window / 400) - 64))
        {
            repeated = index == 302 ? Seal(OnceEnvelope.TimeOf(log.Head) + Window, [1]) : repeated;
            log.Add(index is 302 or 700 ? [repeated, [2]] : [[3]]);
        }

        using var node = MockNode.Honest(log);
        using var down = new MockNode(visit => Task.Run(visit.Close));
        await using var client = MockNode.ClientOf(new(), isEnough ? [node, down] : [node]);
        var resuming = client.FollowOnceAsync(700, log.Hash(699)).FirstAsync().AsTask().WaitAsync(Wait.Limit);
        if (isEnough)
            Assert.Equal([2], (await resuming).Transactions.Single().ToArray());
        else
            Assert.Contains("repeats", (await Assert.ThrowsAsync<CommitGoneException>(() => resuming)).Message);
    }

    private static byte[] Bytes(JsonElement vector, string name) => Convert.FromHexString(vector.GetProperty(name).GetString());

    private static byte[] Seal(long expiry, byte[] content, byte[] nonce = null) =>
    [
        0xAF, .. "ONCE"u8, 0, 0, 1, .. BitConverter.GetBytes(BinaryPrimitives.ReverseEndianness(expiry)),
        .. nonce ?? new byte[16], .. content,
    ];

    private static Commit Make(long index, long before, byte[][] transactions) =>
        new(index, [.. transactions.Select(each => (ReadOnlyMemory<byte>)each)]) { TransactionsBefore = before };

    private static OnceFilter Copy(OnceFilter filter)
    {
        var saved = new MemoryStream();
        filter.Save(saved);
        return OnceFilter.Load(new MemoryStream(saved.ToArray()));
    }
}
