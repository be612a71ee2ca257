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
    public void Foreign_files_are_not_segments_and_do_not_count_against_the_retention()
    {
        string[] foreign = [".segment", "7.segment", "+000000007.segment", "8.index", "0000001001.segment.new", "backup.tar"];
        foreach (string path in foreign.Select(name => _directory[name]).Append(_files.Index(7)))
            File.WriteAllBytes(path, [1]);
        Directory.CreateDirectory(_files.Segment(Segments + 2));
        Assert.Equal(Enumerable.Range(1, Segments), _files.Segments());
        Assert.Equal([7], _files.Indexes());
        Assert.Equal((3 * Segments) + 1, _files.Bytes());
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
