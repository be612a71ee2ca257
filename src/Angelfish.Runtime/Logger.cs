using System.Globalization;
using System.Text.Unicode;

namespace Angelfish.Runtime;

/// <summary>
/// Writes log lines from a thread of its own, so that a slow reader never blocks a loop. Lines that do not fit in the
/// buffer meanwhile are dropped and counted.
/// </summary>
internal sealed class Logger : IDisposable
{
    private const int BufferBytes = 64 * 1024;

    private readonly Stream _output;
    private readonly SpinGate _gate = new();
    private readonly Doorbell _doorbell = new();
    private readonly Thread _thread;
    private byte[] _pending = new byte[BufferBytes];
    private int _length;
    private int _dropped;
    private volatile bool _isStopping;

    public Logger(Stream output)
    {
        _output = output;
        _thread = new Thread(WriteLines) { Name = "logger", IsBackground = true };
        _thread.Start();
    }

    public void Info(ref LogLine line) => Write(" info "u8, ref line);

    public void Warn(ref LogLine line) => Write(" warn "u8, ref line);

    public void Dispose()
    {
        _isStopping = true;
        _doorbell.Ring();
        if (_thread.Join(TimeSpan.FromSeconds(1)))
            _doorbell.Dispose();
    }

    private void Write(ReadOnlySpan<byte> level, ref LogLine line)
    {
        Span<byte> time = stackalloc byte[32];
        DateTime.UtcNow.TryFormat(time, out int timeLength, "O", CultureInfo.InvariantCulture);
        using (_gate.Enter())
        {
            Span<byte> free = _pending.AsSpan(_length);
            if (Utf8.TryWrite(free, $"{(ReadOnlySpan<byte>)time[..timeLength]}{level}{line.Bytes}\n", out int written))
            {
                // Paths and other outside text must not start a line of their own, or drive the terminal.
                foreach (ref byte character in free[..(written - 1)])
                    character = character is < 0x20 or 0x7F ? (byte)'?' : character;
                _length += written;
            }
            else
            {
                _dropped++;
            }
        }
        line.Dispose();
        _doorbell.Ring();
    }

    private void WriteLines()
    {
        byte[] writing = new byte[BufferBytes];
        for (bool isLast = false; !isLast;)
        {
            _doorbell.Wait();
            isLast = _isStopping;
            int length, dropped;
            using (_gate.Enter())
            {
                (writing, _pending) = (_pending, writing);
                (length, dropped, _length, _dropped) = (_length, _dropped, 0, 0);
            }
            try
            {
                _output.Write(writing, 0, length);
            }
            catch (IOException)
            {
                // A closed pipe or a full disk under the log lines is no reason to stop a validator.
            }
            if (dropped > 0)
                Warn($"{dropped} log lines were dropped, because they came faster than they were read");
        }
    }
}
