using System.Buffers;
using System.Text;
using System.Text.Json;
using Angelfish.Protocol;
using Angelfish.Runtime;
using Angelfish.Simulation;

namespace Angelfish.Cli;

/// <summary>Results go to standard output; errors and progress to standard error.</summary>
internal static class Terminal
{
    private static bool _showsProgress;

    /// <summary>Whether its message says what is wrong and what to do. Any other error is a bug, and keeps its stack.</summary>
    public static bool IsForPeople(Exception error) =>
        error is IOException or InvalidDataException or FormatException or UnauthorizedAccessException or SafetyViolationException
            or InvariantException;

    public static void Error(string message)
    {
        EndProgress();
        Note("error: " + message);
    }

    public static void Note(string line) => WriteError(Printable(line) + "\n");

    /// <summary>Outside text must not start a line of its own, or drive the terminal.</summary>
    public static string Printable(string text) =>
        new([.. text.Select(character => char.IsControl(character) ? '?' : character)]);

    /// <summary>Rewrites one line, and only on a terminal.</summary>
    public static void Progress(string text)
    {
        _showsProgress = !Console.IsErrorRedirected;
        if (_showsProgress)
            WriteError($"\r\e[K{text}");
    }

    public static void EndProgress()
    {
        if (_showsProgress)
            WriteError("\r\e[K");
        _showsProgress = false;
    }

    public static void Row(string name, string value) => Console.WriteLine($"{name,-24}{value}");

    /// <summary>Writes null for a figure that there is none of.</summary>
    public static void WriteRounded(this Utf8JsonWriter json, string name, double? value)
    {
        if (value is double number)
            json.WriteNumber(name, Math.Round(number, 3));
        else
            json.WriteNull(name);
    }

    public static void WriteObjects<T>(this Utf8JsonWriter json, string name, IEnumerable<T> items, Action<T> writeProperties)
    {
        json.WriteStartArray(name);
        foreach (T item in items)
        {
            json.WriteStartObject();
            writeProperties(item);
            json.WriteEndObject();
        }

        json.WriteEndArray();
    }

    public static void Json(Action<Utf8JsonWriter> writeProperties)
    {
        using Stream output = Console.OpenStandardOutput();
        output.Write(JsonLine(writeProperties));
    }

    public static ReadOnlySpan<byte> JsonLine(Action<Utf8JsonWriter> writeProperties)
    {
        var line = new ArrayBufferWriter<byte>();
        using (var json = new Utf8JsonWriter(line))
        {
            json.WriteStartObject();
            writeProperties(json);
            json.WriteEndObject();
        }

        line.Write("\n"u8);
        return line.WrittenSpan;
    }

    /// <summary>The console's stream hides a closed pipe, and <c>tail | head</c> would never end.</summary>
    public static BufferedStream OpenOutput() => new(StandardStream.Output);

    /// <summary>Whether it only says that the reader of standard output has had enough.</summary>
    public static bool IsBrokenPipe(Exception error) => error is IOException { HResult: 32 };

    private static void WriteError(string text)
    {
        try
        {
            StandardStream.Error.Write(Encoding.UTF8.GetBytes(text));
        }
        catch (IOException)
        {
            // There is nowhere left to say so. The exit code still tells.
        }
    }
}
