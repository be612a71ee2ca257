using System.Text.Json;

namespace Angelfish.Cli;

/// <summary>Results go to standard output; errors and progress to standard error.</summary>
internal static class Terminal
{
    private static bool _showsProgress;

    public static void Error(string message)
    {
        EndProgress();
        Console.Error.WriteLine("error: " + Printable(message));
    }

    /// <summary>Outside text must not start a line of its own, or drive the terminal.</summary>
    public static string Printable(string text) =>
        new([.. text.Select(character => char.IsControl(character) ? '?' : character)]);

    /// <summary>Rewrites one line, and only on a terminal.</summary>
    public static void Progress(string text)
    {
        _showsProgress = !Console.IsErrorRedirected;
        if (_showsProgress)
            Console.Error.Write($"\r\e[K{text}");
    }

    public static void EndProgress()
    {
        if (_showsProgress)
            Console.Error.Write("\r\e[K");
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

    public static void Json(Action<Utf8JsonWriter> writeProperties)
    {
        using Stream output = Console.OpenStandardOutput();
        using (var json = new Utf8JsonWriter(output))
        {
            json.WriteStartObject();
            writeProperties(json);
            json.WriteEndObject();
        }
        output.WriteByte((byte)'\n');
    }
}
