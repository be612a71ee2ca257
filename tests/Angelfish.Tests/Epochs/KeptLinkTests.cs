using Angelfish.Client;
using Angelfish.Node;
using Angelfish.Runtime;
using Angelfish.Transport;

namespace Angelfish.Tests;

/// <summary>What a network loop makes of a link that goes on through a change of committee.</summary>
public sealed class KeptLinkTests : IDisposable
{
    private static readonly NodeKeys[] Keys = [.. Enumerable.Range(0, 4).Select(_ => NodeKeys.Generate())];

    private static readonly MemberEntry[] Members =
        [.. Keys.Select((keys, id) => MemberEntry.Of(keys, new HostAndPort("127.0.0.1", 7000 + id), 1, true))];

    private static readonly CommitteeFile First = new(Members[..3], new CommitteeRules());

    /// <summary>The second member leaves, the third moves to the front, and there is one more at the end.</summary>
    private static readonly Committee Next = First.Next([Members[2], Members[0], Members[3]], First.Committee.Rules).Committee;

    private readonly Logger _logger = new(new MemoryStream(), LogLevel.Info);
    private readonly Wiring _wiring = new(new NodeSettings(), 3, _ => { });
    private readonly NetworkRole _role;

    public KeptLinkTests()
    {
        _role = new NetworkRole(_wiring, _wiring.Network[0], _logger);
        _role.Adopt(PlanOf(First.Committee), keepsLinks: false);
    }

    [Fact]
    public void What_waits_for_consensus_moves_to_its_senders_new_seat_and_is_never_put_down_to_the_next_holder()
    {
        Receive(1, Lane.Control, [(byte)MessageKind.Status, 1]);
        Receive(2, Lane.Control, [(byte)MessageKind.Status, 2]);
        _role.OnLinkDown(1);
        _role.Adopt(PlanOf(Next), keepsLinks: true);
        Assert.Equal([(LinkEventKind.Message, 0, 0)], TakeEvents());
        Assert.Equal(0, _wiring.Pool.Rented);
    }

    [Fact]
    public void Each_lane_keeps_the_epoch_that_it_has_named_and_never_goes_back()
    {
        Name(2, Lane.Control, 1);
        _role.Adopt(PlanOf(Next), keepsLinks: true);
        Receive(0, Lane.Control, [(byte)MessageKind.Status]);
        Receive(0, Lane.Bulk, [0]);
        Receive(2, Lane.Control, [(byte)MessageKind.Status]);
        Name(0, Lane.Control, 3);
        Name(0, Lane.Control, 2);
        _role.OnLinkUp(0);
        Receive(0, Lane.Control, [(byte)MessageKind.Status]);
        Assert.Equal(
            [
                (LinkEventKind.Message, 0, 1), (LinkEventKind.Malformed, 0, 0), (LinkEventKind.Message, 2, 0),
                (LinkEventKind.Message, 0, 3), (LinkEventKind.Up, 0, 0), (LinkEventKind.Message, 0, 0),
            ],
            TakeEvents());
    }

    [Fact]
    public void A_payload_that_waits_is_read_again_by_the_rules_of_the_new_epoch()
    {
        Name(2, Lane.Bulk, 1);
        Receive(2, Lane.Bulk, PayloadOf(round: 9, author: 3));
        _role.Adopt(PlanOf(First.Next(Members, First.Committee.Rules).Committee), keepsLinks: true);
        Assert.Equal([(LinkEventKind.Payload, 2, 1)], TakeEvents());
    }

    /// <summary>The third member becomes the first of two after round 8, and its old index is nobody's.</summary>
    [Theory]
    [InlineData("wait for consensus", 0, 9, true)]
    [InlineData("are still on their way", 0, 9, true)]
    [InlineData("answer what we asked in the old epoch", 1, 8, true)]
    [InlineData("are of a larger committee that we do not know yet", 2, 9, true)]
    [InlineData("break the rules of their own epoch", 1, 9, false)]
    public void A_peer_is_still_heard_after_payloads_that_fit_another_epoch_and(string what, int epoch, int round, bool heard)
    {
        var last = new OutputRecord(1, new Slot(new Round(8), default), 0, default, default);
        LinkPlan smaller = PlanOf(First.Next([Members[2], Members[0]], First.Committee.Rules).Committee.After(last));
        bool wait = what == "wait for consensus";
        if (!wait)
            _role.Adopt(smaller, keepsLinks: true);
        if (epoch > 0)
            Name(0, Lane.Bulk, epoch);
        for (int count = 0; count < 4; count++)
            Receive(wait ? 2 : 0, Lane.Bulk, PayloadOf(round, author: 2));
        if (wait)
            _role.Adopt(smaller, keepsLinks: true);

        Assert.Equal(heard, _role.ThrottledUntil(0) <= Clock.Now);
        Assert.Equal(heard, TakeEvents().TrueForAll(each => each.Item1 != LinkEventKind.Malformed));
    }

    public void Dispose()
    {
        _wiring.Dispose();
        _logger.Dispose();
    }

    private static LinkPlan PlanOf(Committee committee) => new(
        new Roster(committee, member => member.LinkKey.SequenceEqual(Members[0].LinkKey)), new Accounts(committee),
        Members[0].ToMember(), Keys[0].Link, []);

    private byte[] PayloadOf(int round, int author)
    {
        PooledBuffer frame = PayloadCoder.RentFrame(_wiring.Pool, 5);
        new byte[] { 0, 0, 0, 1, 7 }.CopyTo(PayloadCoder.Transactions(frame));
        frame = PayloadCoder.Finish(_wiring.Pool, frame, new Slot(new Round(round), new ValidatorId(author)));
        byte[] message = Frame.Body(frame).ToArray();
        frame.Release();
        return message;
    }

    private void Name(int peer, Lane lane, long epoch) =>
        Receive(peer, lane, [(byte)MessageKind.Epoch, .. BitConverter.GetBytes(epoch)]);

    private void Receive(int peer, Lane lane, byte[] message)
    {
        PooledBuffer body = _wiring.Pool.Rent(message.Length);
        message.CopyTo(body.Span);
        _role.OnFrame(peer, lane, body);
    }

    private List<(LinkEventKind, int, long)> TakeEvents()
    {
        List<(LinkEventKind, int, long)> events = [];
        while (_wiring.Network[0].Events.TryTake(out LinkEvent link))
        {
            events.Add((link.Kind, link.Peer.Value, link.Epoch));
            _wiring.Release(link);
        }
        return events;
    }
}
