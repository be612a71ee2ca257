namespace Angelfish.Protocol;

/// <summary>
/// Where this validator stands. Every part reads it through the <see cref="Context"/>, and only the few that move it are
/// handed the object itself.
/// </summary>
internal sealed class Standing
{
    /// <summary>Set by the <see cref="Replica"/>, for its host.</summary>
    public TimeSpan Now { get; set; }

    /// <summary>Set by the <see cref="Replica"/>, for its host.</summary>
    public ValidatorSet Linked { get; set; }

    /// <summary>The linked seats, guests too, that run our epoch or a later one. Set by the <see cref="Presences"/>.</summary>
    public ValidatorSet Reached { get; set; }

    /// <summary>The linked seats that run another epoch. Set by the <see cref="Presences"/>.</summary>
    public ValidatorSet Elsewhere { get; set; }

    /// <summary>How long a round must last, so that a change is not outrun. Set by the <see cref="Participant"/>.</summary>
    public TimeSpan ShortestRound { get; set; }

    /// <summary>
    /// The next committee, once the last commit is made. Set by the <see cref="Committer"/>, and put back from the log.
    /// </summary>
    public Committee? Successor { get; set; }

    /// <summary>Ended by the <see cref="Replay"/>.</summary>
    public bool IsReplaying { get; set; } = true;

    /// <summary>Moved by the <see cref="Pacemaker"/>, and put back from the log.</summary>
    public Round Round { get; set; }

    /// <summary>Moved by the <see cref="Committer"/>.</summary>
    public Position Position { get; set; }

    /// <summary>Changed by the <see cref="KeyGuard"/> and by <see cref="Rejoin"/>, and put back from the log.</summary>
    public Abstention Abstention { get; } = new();

    /// <summary>The earliest deadline that <see cref="HasPassed"/> has seen since <see cref="ForgetDeadlines"/>.</summary>
    public TimeSpan WakeAt { get; private set; }

    public void ForgetDeadlines() => WakeAt = TimeSpan.MaxValue;

    public bool HasPassed(TimeSpan deadline)
    {
        if (deadline <= Now)
            return true;
        if (deadline < WakeAt)
            WakeAt = deadline;
        return false;
    }
}
