namespace Angelfish.Tests;

/// <summary>The milliseconds from the record of each unsigned echo, vote and output to its leaving the validator.</summary>
internal sealed class Holds(Script script) : Observer
{
    private readonly Dictionary<(ValidatorId, object), double> _loggedAt = [];

    public List<(ValidatorId Signer, Slot Slot, double SentAt, double Milliseconds)> Echoes { get; } = [];

    public List<double> Votes { get; } = [];

    public List<double> Outputs { get; } = [];

    /// <summary>Runs the script for five seconds.</summary>
    public static Holds Of(Script script)
    {
        var holds = new Holds(script);
        script.Cluster.Observers.Add(holds);
        script.Run(5000);
        return holds;
    }

    public override void OnLogged(VirtualValidator validator, RecordKind kind, byte[] record, LogPosition at)
    {
        var reader = new WireReader(record);
        if (kind == RecordKind.Promise)
            _loggedAt[(validator.Id, Statement.Read(ref reader, script.Cluster.Committee))] = script.Now;
        else if (kind == RecordKind.Output)
            _loggedAt[(validator.Id, OutputRecord.Read(ref reader).Index)] = script.Now;
    }

    public override void OnSent(VirtualValidator validator, byte[] message)
    {
        if (message[0] is not ((byte)MessageKind.LightEcho or (byte)MessageKind.Share)
            || !Share.TryRead(message, script.Cluster.Committee, out var share)
            || !_loggedAt.Remove((validator.Id, share.Statement), out double at))
        {
            return;
        }

        if (share.Statement.Kind == Tag.Vote)
            Votes.Add(script.Now - at);
        else if (message[0] == (byte)MessageKind.LightEcho)
            Echoes.Add((validator.Id, share.Statement.Slot, script.Now, script.Now - at));
    }

    public override void OnOutput(VirtualValidator validator, VirtualCommit commit)
    {
        if (_loggedAt.Remove((validator.Id, commit.Record.Index), out double at))
            Outputs.Add(script.Now - at);
    }
}
