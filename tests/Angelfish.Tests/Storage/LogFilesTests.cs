using Angelfish.Storage;

namespace Angelfish.Tests;

public sealed class LogFilesTests : IDisposable
{
    private const int Segments = 1000;

    private readonly TemporaryDirectory _directory = new();
    private readonly LogFiles _files;

    public LogFilesTests()
    {
        _files = new LogFiles(_directory.Path);
        for (int number = Segments; number > 0; number--)
            File.WriteAllBytes(_files.Segment(number), [1, 2, 3]);
    }

    public void Dispose() => _directory.Dispose();

    [Fact]
    public void Other_files_count_towards_the_size_but_are_not_segments()
    {
        foreach (string path in (string[])[_files.Index(7), _files.Segment(Segments + 1) + ".new", _directory[".segment"]])
            File.WriteAllBytes(path, [1]);
        Directory.CreateDirectory(_files.Segment(Segments + 2));
        Assert.Equal(Enumerable.Range(1, Segments), _files.Segments());
        Assert.Equal([7], _files.Indexes());
        Assert.Equal((3 * Segments) + 3, _files.Bytes());
    }

    [Fact]
    public void Listing_makes_no_object_for_each_file()
    {
        const int SmallestObjectBytes = 24;
        foreach (Action list in (Action[])[() => _files.Bytes(), () => _files.Indexes(), () => _files.Segments()])
        {
            list();
            long before = GC.GetAllocatedBytesForCurrentThread();
            list();
            Assert.InRange(GC.GetAllocatedBytesForCurrentThread() - before, 0, SmallestObjectBytes * Segments);
        }
    }

    [Fact]
    public async Task The_size_can_be_taken_while_segments_are_deleted()
    {
        Task pruning = Task.Run(() => Array.ForEach(_files.Segments(), number => File.Delete(_files.Segment(number))));
        while (!pruning.IsCompleted)
            Assert.InRange(_files.Bytes(), 0, 3 * Segments);
        await pruning;
        Assert.Equal(0, _files.Bytes());
    }
}
