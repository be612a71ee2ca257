namespace Angelfish.Protocol;

/// <summary>What the validator has seen cannot happen with under a third of the stake faulty. It must stop.</summary>
internal sealed class SafetyViolationException(string finding)
    : Exception($"{finding}. Either more than a third of the stake is faulty or this node's log is not its own; " +
        "keep the log as it is, and compare it with the other members' before starting again");
