using System.Runtime.InteropServices;

namespace Angelfish.Simulation;

/// <summary>A message on its way to one recipient. A filter may change its bytes, delay it, or drop it.</summary>
internal sealed class Envelope(ValidatorId from, ValidatorId to, byte[] message, TimeSpan delay, long epoch = 0)
{
    /// <summary>What its stream says of it.</summary>
    public long Epoch { get; set; } = epoch;
    public ValidatorId From { get; } = from;

    public ValidatorId To { get; } = to;

    /// <summary>Shared between the recipients: replace it, never write to it.</summary>
    public byte[] Message { get; set; } = message;

    public MessageKind Kind => (MessageKind)Message[0];

    public TimeSpan Delay { get; set; } = delay;

    public bool IsDropped { get; set; }
}

/// <summary>
/// Carries messages. Arrival times are rounded up to the cluster's tick, and a validator takes all of a tick's messages
/// before it steps once, as a real loop does with what one poll brings.
/// </summary>
internal sealed class VirtualNetwork(VirtualCluster cluster)
{
    private readonly Dictionary<long, List<Delivery>> _byTick = [];
    private readonly Stack<List<Delivery>> _spare = new();
    private readonly List<VirtualValidator> _touched = [];
    private readonly long _tick = cluster.Options.Tick.Ticks;

    /// <summary>Sees each message as it is sent.</summary>
    public Action<Envelope>? Filter { get; set; }

    /// <summary>Whether anything at all, keep-alives too, gets from one validator to another. Null for always.</summary>
    public Func<ValidatorId, ValidatorId, bool>? CanReach { get; set; }

    /// <summary>Without them, only messages show that a link is alive.</summary>
    public bool HasKeepAlives { get; set; } = true;

    public long BytesSent { get; private set; }

    /// <param name="view">The sender's epoch.</param>
    public void Send(VirtualValidator sender, VirtualCluster view, in ValidatorSet recipients, byte[] message)
    {
        long epoch = view.Committee.Epoch;
        (int bytes, bool isBulk) = (sizeof(int) + SizeOf(message, epoch), message[0] == (byte)MessageKind.Payload);
        (TimeSpan first, TimeSpan last) = sender.Machine?.Send(bytes, recipients.Count, isBulk)
            ?? (cluster.Time.Now, cluster.Time.Now);
        var transfer = new Transfer(bytes, last - first);
        BytesSent += (long)bytes * recipients.Count;
        foreach (ValidatorId recipient in recipients & sender.Audience)
        {
            TimeSpan delay = cluster.Options.Delay(sender.Id, recipient, cluster.Random);
            if (Filter is null && CanReach is null && sender.Adversary is null)
            {
                Post(first + delay, sender.Id, recipient, message, epoch, transfer);
                continue;
            }
            var envelope = new Envelope(sender.Id, recipient, message, delay, epoch);
            if (sender.Adversary is not null)
                Tamper(envelope, view);
            Pass(envelope, first, transfer);
        }
    }

    /// <summary>Sends what no replica has made, in a Byzantine validator's name.</summary>
    public void Inject(ValidatorId sender, ValidatorId recipient, byte[] message, TimeSpan? delay = null, long epoch = 0) => Pass(
        new Envelope(sender, recipient, message, delay ?? cluster.Options.Delay(sender, recipient, cluster.Random), epoch),
        cluster.Time.Now, new Transfer(SizeOf(message, epoch), default));

    /// <summary>What the message would take with real transactions in it.</summary>
    public int SizeOf(byte[] message, long epoch = 0) =>
        message[0] == (byte)MessageKind.Payload && epoch < cluster.Epochs.Count
        && PayloadPrefix.TryRead(message, cluster.Epochs[(int)epoch].Committee, out PayloadPrefix prefix)
            ? prefix.Length + prefix.PlainSize
            : message.Length;

    /// <summary>An adversary sees the ids of its own epoch, and none of the old headers that it serves from its log.</summary>
    private static void Tamper(Envelope envelope, VirtualCluster view)
    {
        var seen =
            new Envelope(view.IdOf(envelope.From), view.IdOf(envelope.To), envelope.Message, envelope.Delay, envelope.Epoch);
        if (seen.From.Value >= view.Committee.Size
            || (seen.Kind == MessageKind.Header && new Header(seen.Message).Slot.Round <= view.Committee.Start))
        {
            return;
        }

        view.Validators[seen.From.Value].Adversary?.Intercept(seen);
        (envelope.Message, envelope.Delay, envelope.IsDropped, envelope.Epoch) =
            (seen.Message, seen.Delay, seen.IsDropped, seen.Epoch);
    }

    private void Pass(Envelope envelope, TimeSpan departure, Transfer transfer)
    {
        if (envelope.IsDropped || CanReach?.Invoke(envelope.From, envelope.To) == false)
            return;
        Filter?.Invoke(envelope);
        if (!envelope.IsDropped)
            Post(departure + envelope.Delay, envelope.From, envelope.To, envelope.Message, envelope.Epoch, transfer);
    }

    private void Post(TimeSpan arrival, ValidatorId sender, ValidatorId recipient, byte[] message, long epoch, Transfer transfer)
    {
        for (VirtualValidator? target = cluster.Machines[recipient.Value]; target is not null; target = target.Twin)
        {
            if (target.Replica is not null && target.Audience.Contains(sender))
                Post(arrival, new Delivery(target, message, target.Life, sender, epoch, transfer));
        }
    }

    private void Post(TimeSpan arrival, in Delivery delivery)
    {
        long tick = (arrival.Ticks + _tick - 1) / _tick;
        ref List<Delivery>? deliveries = ref CollectionsMarshal.GetValueRefOrAddDefault(_byTick, tick, out _);
        (deliveries ??= OpenTick(tick)).Add(delivery);
    }

    private List<Delivery> OpenTick(long tick)
    {
        cluster.Time.At(new TimeSpan(tick * _tick), () => Deliver(tick));
        return _spare.TryPop(out List<Delivery>? spare) ? spare : [];
    }

    private void Deliver(long tick)
    {
        List<Delivery> deliveries = _byTick[tick];
        _byTick.Remove(tick);
        foreach (ref readonly Delivery delivery in CollectionsMarshal.AsSpan(deliveries))
        {
            VirtualValidator target = delivery.Target;
            if (target.Life != delivery.Life)
                continue;
            if (ReceivedAt(delivery) is var done && done.Ticks > (tick + 1) * _tick)
                Post(done, delivery with { Transfer = default });
            else if (target.Receive(delivery.Sender, delivery.Message, delivery.Epoch))
                _touched.Add(target);
        }
        deliveries.Clear();
        _spare.Push(deliveries);
        _touched.ForEach(target => target.Step());
        _touched.Clear();
    }

    /// <summary>The receiver works from the first byte on, and is done no sooner than the last comes.</summary>
    private TimeSpan ReceivedAt(in Delivery delivery)
    {
        if (delivery.Transfer.Bytes == 0 || delivery.Target.Machine is not Machine machine)
            return default;
        TimeSpan done = machine.Receive(delivery.Transfer.Bytes, isBulk: delivery.Message[0] == (byte)MessageKind.Payload);
        return new TimeSpan(Math.Max(done.Ticks, (cluster.Time.Now + delivery.Transfer.Duration).Ticks));
    }

    /// <summary>What a machine has yet to be charged for.</summary>
    private readonly record struct Transfer(int Bytes, TimeSpan Duration);

    private readonly record struct Delivery(
        VirtualValidator Target, byte[] Message, int Life, ValidatorId Sender, long Epoch, Transfer Transfer);
}
