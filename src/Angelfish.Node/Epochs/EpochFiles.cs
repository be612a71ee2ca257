namespace Angelfish.Node;

/// <summary>The files by which a validator and its operator tell each other of changes of committee.</summary>
/// <param name="Given">The file that the setting <c>committee</c> names.</param>
internal sealed record EpochFiles(string Directory, CommitteeFile Given)
{
    /// <summary>The validator writes it: the latest committee that is certified.</summary>
    public string PresentPath => Path.Combine(Directory, "epoch.json");

    /// <summary>The operator writes it: the committee that the validator is to approve or join.</summary>
    public string PreparedPath => Path.Combine(Directory, "prepared.json");

    /// <summary>The latest committee that the files show to be certified.</summary>
    public CommitteeFile ReadPresent() => ReadIfThere(PresentPath) is CommitteeFile written
        && written.Lineage.Count >= Given.Lineage.Count
            ? written
            : CommitteeFile.Latest(Given.First, Given.Lineage);

    public CommitteeFile? ReadPrepared() => ReadIfThere(PreparedPath);

    /// <summary>A crash leaves the old file or the new one.</summary>
    public void Replace(string path, CommitteeFile file)
    {
        string fresh = $"{path}.{Environment.ProcessId}.new";
        Disk.Delete(fresh);
        file.Write(fresh);
        DiskException.Check(Os.Rename(fresh, path), "replace", path);
        Disk.SyncDirectory(Directory);
    }

    /// <summary>Returns whether there was one.</summary>
    public bool Withdraw()
    {
        bool wasThere = Disk.Exists(PreparedPath);
        Disk.Delete(PreparedPath);
        Disk.SyncDirectory(Directory);
        return wasThere;
    }

    private CommitteeFile? ReadIfThere(string path) =>
        (Disk.Exists(path) ? CommitteeFile.Load(path) : null) is var file
        && (file is null || file.Committee.ChainId == Given.Committee.ChainId)
            ? file
            : throw new InvalidDataException($"{path} is of another chain than the committee file; delete it");
}
