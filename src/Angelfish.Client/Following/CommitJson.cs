using System.Text.Json;

namespace Angelfish.Client;

/// <summary>A commit as one line of JSON. The caller writes the transactions, in base64, between the two calls.</summary>
internal static class CommitJson
{
    public static void Begin(Utf8JsonWriter json, CommitHeader commit)
    {
        json.WriteStartObject();
        json.WriteNumber("index", commit.Index);
        json.WriteNumber("round", commit.Round);
        json.WriteNumber("leader", commit.Leader);
        json.WriteString("chain_hash", Convert.ToHexStringLower(commit.ChainHash));
        json.WriteStartArray("transactions");
    }

    /// <summary>The caller ends the line.</summary>
    public static void End(Utf8JsonWriter json)
    {
        json.WriteEndArray();
        json.WriteEndObject();
        json.Flush();
        json.Reset();
    }
}
