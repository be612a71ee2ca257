using System.Text.Json;
using Angelfish.Client;

namespace Angelfish.KeyValue;

/// <summary>A transaction of ours. One without a key changes nothing, and only marks a place in the log.</summary>
/// <param name="Store">Tells our transactions from those of other applications on the same log.</param>
/// <param name="Value">Null deletes the key.</param>
/// <param name="Add">In place of a value: what is added to the key's number. Any other value counts as 0.</param>
internal sealed record Operation(string Store, string? Key = null, string? Value = null, long? Add = null)
{
    public const string Name = "key-value 1";
}

/// <summary>One replica: the values after some commit. They are saved together with its place, so the two always match.</summary>
internal sealed class Store
{
    public long CommitIndex { get; set; }

    public byte[] ChainHash { get; set; } = [];

    public Dictionary<string, string> Values { get; init; } = [];

    public static Store Load(string path) =>
        (File.Exists(path) ? JsonSerializer.Deserialize<Store>(File.ReadAllBytes(path)) : null) ?? new();

    /// <summary>Applies the log from where it left off, through the given commit.</summary>
    public async Task CatchUpAsync(IAngelfishClient client, long lastIndex)
    {
        await foreach (Commit commit in client.FollowOnceAsync(CommitIndex + 1, ChainHash))
        {
            foreach (ReadOnlyMemory<byte> transaction in commit.Transactions)
                Apply(transaction.Span);
            (CommitIndex, ChainHash) = (commit.Index, commit.ChainHash.ToArray());
            if (CommitIndex >= lastIndex)
                return;
        }
    }

    /// <summary>A crash leaves the old file or the new one, and either is a true state of the log.</summary>
    public void Save(string path)
    {
        string fresh = $"{path}.{Environment.ProcessId}";
        try
        {
            // This write returns once the disk has the bytes, or throws. A flush of .NET's would hide the disk's failure.
            using (var file = File.OpenHandle(fresh, FileMode.Create, FileAccess.Write, options: FileOptions.WriteThrough))
                RandomAccess.Write(file, JsonSerializer.SerializeToUtf8Bytes(this), 0);
            File.Move(fresh, path, overwrite: true);
        }
        finally
        {
            File.Delete(fresh);
        }
    }

    private void Apply(ReadOnlySpan<byte> transaction)
    {
        try
        {
            if (JsonSerializer.Deserialize<Operation>(transaction) is not { Store: Operation.Name, Key: string key } operation)
                return;
            if (operation.Add is long amount)
                Values[key] = $"{unchecked((long.TryParse(Values.GetValueOrDefault(key), out long sum) ? sum : 0) + amount)}";
            else if (operation.Value is null)
                Values.Remove(key);
            else
                Values[key] = operation.Value;
        }
        catch (JsonException)
        {
            // Anybody can submit anything. Every replica passes over the same transactions.
        }
    }
}
