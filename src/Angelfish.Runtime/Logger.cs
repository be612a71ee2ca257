using System.Buffers.Text;
using System.Globalization;

namespace Angelfish.Runtime;

internal enum LogLevel
{
    Debug = -1,
    Info,
    Warn,
    Error,
}

/// <summary>
/// Writes log lines from a thread of its own, so that a slow reader never blocks a loop. Lines over the rate, or that do
/// not fit in the buffer meanwhile, are dropped and counted.
/// </summary>
internal sealed class Logger : IDisposable
{
    private const int BufferBytes = 64 * 1024;

    // A thousand lines at once, which covers the links of the largest committee, and then twenty a second.
    private static readonly TimeSpan LineCost = TimeSpan.FromMilliseconds(50);
    private static readonly TimeSpan Burst = 1000 * LineCost;

    private readonly Stream _output;
    private readonly LogLevel _least;
    private readonly bool _writesJson;
    private readonly SpinGate _gate = new();
    private readonly Doorbell _doorbell = new();
    private readonly Thread _thread;
    private byte[] _pending = new byte[BufferBytes];
    private int _length;
    private int _dropped;
    private TimeSpan _paidUntil;
    private volatile bool _isStopping;

    public Logger(Stream output, LogLevel least = LogLevel.Info, bool writesJson = false)
    {
        (_output, _least, _writesJson) = (output, least, writesJson);
        _thread = new Thread(WriteLines) { Name = "logger", IsBackground = true };
        _thread.Start();
    }

    public void Debug(ref LogLine line) => Write(LogLevel.Debug, ref line);

    public void Info(ref LogLine line) => Write(LogLevel.Info, ref line);

    public void Warn(ref LogLine line) => Write(LogLevel.Warn, ref line);

    public void Error(ref LogLine line) => Write(LogLevel.Error, ref line);

    public void Dispose()
    {
        _isStopping = true;
        _doorbell.Ring();
        if (_thread.Join(TimeSpan.FromSeconds(1)))
            _doorbell.Dispose();
    }

    private void Write(LogLevel level, ref LogLine line)
    {
        if (level >= _least)
        {
            TimeSpan now = Clock.Now;
            using (_gate.Enter())
            {
                // Debug lines leave half of the burst to the others.
                if ((_paidUntil <= now + (level == LogLevel.Debug ? Burst / 2 : Burst) || level == LogLevel.Error)
                    && TryAdd(level, line.Bytes))
                {
                    _paidUntil = (_paidUntil > now ? _paidUntil : now) + LineCost;
                }
                else
                {
                    _dropped++;
                }
            }

            _doorbell.Ring();
        }

        line.Dispose();
    }

    private bool TryAdd(LogLevel level, ReadOnlySpan<byte> message)
    {
        // The text may double by its escapes, and a note of dropped lines may go before it.
        if (BufferBytes - _length < 300 + (2 * message.Length))
            return false;
        Span<byte> note = stackalloc byte[80];
        if (_dropped > 0 && Utf8Formatter.TryFormat(_dropped, note, out int digits))
        {
            ReadOnlySpan<byte> words = " log lines came too fast, and were dropped"u8;
            words.CopyTo(note[digits..]);
            Add(LogLevel.Warn, note[..(digits + words.Length)]);
        }

        _dropped = 0;
        Add(level, message);
        return true;
    }

    private void Add(LogLevel level, ReadOnlySpan<byte> message)
    {
        Add(_writesJson ? "{\"time\":\""u8 : default);
        DateTime.UtcNow.TryFormat(_pending.AsSpan(_length), out int timeLength, "O", CultureInfo.InvariantCulture);
        _length += timeLength;
        Add(_writesJson ? "\",\"level\":\""u8 : " "u8);
        Add(level switch { LogLevel.Debug => "debug"u8, LogLevel.Info => "info"u8, LogLevel.Warn => "warn"u8, _ => "error"u8 });
        Add(_writesJson ? "\",\"message\":\""u8 : " "u8);

        // Paths and other outside text must not start a line of their own, drive the terminal or end the string.
        foreach (byte character in message)
        {
            if (_writesJson && character is (byte)'"' or (byte)'\\')
                Add("\\"u8);
            _pending[_length++] = character is < 0x20 or 0x7F ? (byte)'?' : character;
        }

        Add(_writesJson ? "\"}\n"u8 : "\n"u8);
    }

    private void Add(ReadOnlySpan<byte> bytes)
    {
        bytes.CopyTo(_pending.AsSpan(_length));
        _length += bytes.Length;
    }

    private void WriteLines()
    {
        byte[] writing = new byte[BufferBytes];
        for (bool isLast = false; !isLast;)
        {
            _doorbell.Wait();
            isLast = _isStopping;
            int length;
            using (_gate.Enter())
                (writing, _pending, length, _length) = (_pending, writing, _length, 0);

            try
            {
                _output.Write(writing, 0, length);
            }
            catch (IOException)
            {
                // A closed pipe or a full disk under the log lines is no reason to stop a validator.
            }
        }
    }
}
