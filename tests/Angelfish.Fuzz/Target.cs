namespace Angelfish.Fuzz;

/// <summary>Parsers, and what must hold whatever bytes they get. Any exception that leaves a target is a finding.</summary>
internal abstract class Target : IDisposable
{
    private const long MostAllocatedBytes = 512 << 20;

    private string? _directory;

    protected BufferPool Pool { get; } = new();

    /// <summary>For the parsers that read files.</summary>
    protected string Scratch => _directory ??= Directory.CreateTempSubdirectory("angelfish-fuzz-").FullName;

    public static Target Create(string name) => name switch
    {
        "messages" => new MessageTarget(),
        "encodings" => new EncodingTarget(),
        "payloads" => new PayloadTarget(),
        "frames" => new FrameTarget(),
        "clients" => new ClientTarget(),
        "commits" => new CommitTarget(),
        "segments" => new SegmentTarget(),
        "records" => new RecordTarget(),
        "config" => new ConfigTarget(),
        _ => throw new ArgumentException($"there is no target '{name}'"),
    };

    public abstract IEnumerable<byte[]> Seeds();

    /// <summary>Returns whether the input was accepted.</summary>
    public bool Check(byte[] input)
    {
        (long allocated, long rented) = (GC.GetAllocatedBytesForCurrentThread(), Pool.Rented);
        bool isAccepted = Run(new Input(input));
        Require(GC.GetAllocatedBytesForCurrentThread() - allocated < MostAllocatedBytes, "it allocated over 512 MiB");
        Require(Pool.Rented == rented, "a buffer leaked");
        return isAccepted;
    }

    public void Dispose()
    {
        Pool.Dispose();
        if (_directory is not null)
            Directory.Delete(_directory, recursive: true);
    }

    protected static void Require(bool condition, string finding)
    {
        if (!condition)
            throw new InvariantException(finding);
    }

    /// <summary>These two are how bad files are refused.</summary>
    protected static bool Accepts(Action read)
    {
        try
        {
            read();
            return true;
        }
        catch (Exception refusal) when (refusal is InvalidDataException or SafetyViolationException)
        {
            return false;
        }
    }

    protected abstract bool Run(Input input);
}
