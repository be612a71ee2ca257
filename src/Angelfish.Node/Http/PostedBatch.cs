using System.Text.Json;

namespace Angelfish.Node;

/// <summary>The body of POST /v1/transactions/batch: an object whose "transactions" are strings of base64.</summary>
internal static class PostedBatch
{
    /// <summary>The largest transaction fits.</summary>
    public const int MaxBytes = 2 << 20;
    public const int MaxTransactions = 4096;

    private const string Shape = "expected an object whose one key, transactions, is an array of strings in base64";

    /// <exception cref="FormatException">The message says what is wrong.</exception>
    public static List<byte[]> Read(ReadOnlySpan<byte> body)
    {
        var json = new Utf8JsonReader(body.StartsWith("\uFEFF"u8) ? body[3..] : body);
        List<byte[]> transactions = [];
        try
        {
            if (Next(ref json) != JsonTokenType.StartObject || Next(ref json) != JsonTokenType.PropertyName
                || !json.ValueTextEquals("transactions"u8) || Next(ref json) != JsonTokenType.StartArray)
            {
                throw new FormatException(Shape);
            }

            while (Next(ref json) != JsonTokenType.EndArray)
                transactions.Add(ReadTransaction(ref json, transactions.Count));
            return Next(ref json) != JsonTokenType.EndObject || json.Read() ? throw new FormatException($"{Shape}, and no more")
                : transactions.Count == 0 ? throw new FormatException("the batch has no transaction")
                : transactions;
        }
        catch (Exception error) when (error is JsonException or InvalidOperationException)
        {
            throw new FormatException($"the body is not valid JSON; {Shape}", error);
        }
    }

    private static JsonTokenType Next(ref Utf8JsonReader json) => json.Read() ? json.TokenType : throw new JsonException();

    private static byte[] ReadTransaction(ref Utf8JsonReader json, int index) =>
        index == MaxTransactions ? throw new FormatException($"a batch has at most {MaxTransactions} transactions")
        : json.TokenType != JsonTokenType.String || !json.TryGetBytesFromBase64(out byte[]? transaction)
            ? throw new FormatException($"at index {index}, the transaction is not a string of base64")
        : ClientWire.CheckLength(transaction.Length) is string problem ? throw new FormatException($"at index {index}, {problem}")
        : transaction;
}
