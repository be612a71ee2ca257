using System.Runtime.InteropServices;

namespace Angelfish.Runtime;

/// <summary>
/// A standard descriptor, whatever it was opened on. Unlike the console's streams it waits where a launcher has left it
/// non-blocking, leaves a terminal's modes alone, and fails only with an <see cref="IOException"/>, whose
/// <see cref="Exception.HResult"/> is the error number.
/// </summary>
internal sealed class StandardStream(int descriptor, string name) : Stream
{
    public static StandardStream Input { get; } = new(0, "standard input");

    public static StandardStream Output { get; } = new(1, "standard output");

    public static StandardStream Error { get; } = new(2, "standard error");

    public override bool CanRead => descriptor == 0;

    public override bool CanWrite => descriptor != 0;

    public override bool CanSeek => false;

    public override long Length => throw new NotSupportedException();

    public override long Position { get => throw new NotSupportedException(); set => throw new NotSupportedException(); }

    /// <summary>Whether a short write would return, given this long for the reader to make room.</summary>
    public bool HasRoomWithin(TimeSpan time) => WaitUntil(Libc.Writable, (int)time.TotalMilliseconds);

    public override int Read(Span<byte> buffer)
    {
        nint count;
        while ((count = Libc.Read(descriptor, buffer, buffer.Length)) < 0)
            WaitOrThrow(Libc.Readable, "read");
        return (int)count;
    }

    public override void Write(ReadOnlySpan<byte> buffer)
    {
        while (!buffer.IsEmpty)
        {
            if (Libc.Write(descriptor, buffer, buffer.Length) is >= 0 and nint count)
                buffer = buffer[(int)count..];
            else
                WaitOrThrow(Libc.Writable, "write to");
        }
    }

    public override int Read(byte[] buffer, int offset, int count) => Read(buffer.AsSpan(offset, count));

    public override void Write(byte[] buffer, int offset, int count) => Write(buffer.AsSpan(offset, count));

    public override void Flush()
    {
    }

    public override long Seek(long offset, SeekOrigin origin) => throw new NotSupportedException();

    public override void SetLength(long value) => throw new NotSupportedException();

    private void WaitOrThrow(short readiness, string action)
    {
        int error = Marshal.GetLastPInvokeError();
        if (error is not (Libc.WouldBlock or Libc.Interrupted))
            throw new IOException($"cannot {action} {name}: {Marshal.GetPInvokeErrorMessage(error)}", error);
        WaitUntil(readiness, Timeout.Infinite);
    }

    private bool WaitUntil(short readiness, int milliseconds)
    {
        var request = new Libc.PollRequest(descriptor, readiness);
        return Libc.Poll(ref request, 1, milliseconds) > 0;
    }
}
