namespace Angelfish.Simulation;

/// <summary>A simulated run has shown what must never happen.</summary>
internal sealed class InvariantException(string message) : Exception(message)
{
    public InvariantException(VirtualValidator validator, string breach)
        : this($"validator {validator.Id} {breach}")
    {
    }
}
