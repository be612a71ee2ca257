namespace Angelfish.Node;

/// <summary>
/// The memory of one port's unfinished transactions. All may grow while it is not crowded. After that they wait in line for
/// one of a few turns, and a turn lasts to the transaction's end, so some always finish. It serves one thread at a time.
/// </summary>
internal sealed class UploadRoom
{
    public const int SharedBytes = 16 << 20;
    public const int Turns = 16;

    /// <summary>Every client may have this much without asking.</summary>
    public const int SmallBytes = 16 * 1024;

    public const string TooSlow = "the transaction came at less than 16 KiB a second while others waited for its memory";

    private readonly LinkedList<Upload> _line = new();
    private long _heldBytes;
    private int _turnsTaken;

    public bool IsCrowded => _heldBytes >= SharedBytes;

    /// <summary>Whether the upload may take more memory now. If not, it is put in line.</summary>
    public bool MayGrow(Upload upload, TimeSpan now)
    {
        if (upload.IsWaiting)
            return false;
        if (upload.HasTurn || !IsCrowded || (_line.Count == 0 && TryGiveTurn(upload)))
            return true;
        _line.AddLast(upload.PlaceInLine);
        upload.Pause(now);
        return false;
    }

    public void Hold(Upload upload, int bytes) => (_heldBytes, upload.HeldBytes) = (_heldBytes + bytes - upload.HeldBytes, bytes);

    /// <summary>The transaction is whole, or its client has gone.</summary>
    public void Leave(Upload upload)
    {
        Hold(upload, 0);
        if (upload.IsWaiting)
            _line.Remove(upload.PlaceInLine);
        (_turnsTaken, upload.HasTurn) = (_turnsTaken - (upload.HasTurn ? 1 : 0), false);
    }

    /// <summary>Lets in those at the head of the line for whom there is room.</summary>
    public void Admit(TimeSpan now)
    {
        while (_line.First?.Value is Upload first && (TryGiveTurn(first) || !IsCrowded))
        {
            _line.RemoveFirst();
            first.Resume(now);
            first.OnAdmitted();
        }
    }

    /// <summary>Whether it holds what others wait for, and does not keep pace.</summary>
    public bool IsInTheWay(Upload upload, TimeSpan now) =>
        _line.Count > 0 && !upload.IsWaiting && (upload.HasTurn || upload.HeldBytes > SmallBytes)
        && upload.Lag(now) > Upload.Slack;

    private bool TryGiveTurn(Upload upload)
    {
        if (_turnsTaken == Turns)
            return false;
        _turnsTaken++;
        return upload.HasTurn = true;
    }
}
