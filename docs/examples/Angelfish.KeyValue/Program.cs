using System.Text.Json;
using Angelfish.Client;
using Angelfish.KeyValue;

// A replicated key-value store. Each state file is a replica; all that follow one committee agree.
Operation? operation = args switch
{
    [_, _, "set", string key, string value] => new(Operation.Name, key, value),
    [_, _, "add", string key, string amount] when long.TryParse(amount, out long number) => new(Operation.Name, key, Add: number),
    [_, _, "delete", string key] => new(Operation.Name, key),
    [_, _, "get", _] => new(Operation.Name),
    _ => null,
};
if (operation is null)
{
    Console.Error.WriteLine("usage: HOST:PORT[,HOST:PORT...] STATE-FILE (set KEY VALUE | add KEY NUMBER | delete KEY | get KEY)");
    return 2;
}

try
{
    var store = Store.Load(args[1]);
    await using AngelfishClient client = await AngelfishClient.ConnectAsync(args[0].Split(','));

    // A read goes through the log too, so it sees every write that ended before it began. A write that was sent to a second
    // node, or that a member replays, cannot undo a later one.
    Receipt receipt = await client.SubmitOnceAsync(JsonSerializer.SerializeToUtf8Bytes(operation));
    await store.CatchUpAsync(client, receipt.Commit);
    store.Save(args[1]);
    if (args[2] == "get")
        Console.WriteLine(store.Values.GetValueOrDefault(args[3]) ?? throw new KeyNotFoundException("there is no such key"));
    return 0;
}
catch (Exception error)
    when (error is IOException or UnauthorizedAccessException or ArgumentException or JsonException or KeyNotFoundException)
{
    Console.Error.WriteLine($"error: {error.Message}");
    return 1;
}
