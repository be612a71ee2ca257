using Angelfish.Node;

namespace Angelfish.Tests;

public class UploadRoomTests
{
    private readonly UploadRoom _room = new();
    private readonly List<Upload> _admitted = [];

    [Fact]
    public void A_crowded_room_lets_a_few_finish_and_the_rest_follow_in_order_with_their_clocks_stopped()
    {
        var uploads = Crowd(waiting: 3);
        _room.Admit(At(100));
        Assert.Empty(_admitted);
        Assert.True(_room.MayGrow(uploads[0], At(100)));

        _room.Leave(uploads[^3]);
        _room.Leave(uploads[0]);
        _room.Admit(At(100));
        Assert.Equal([uploads[^2]], _admitted);
        Assert.True(_room.MayGrow(uploads[^2], At(100)));
        Assert.False(_room.IsInTheWay(uploads[^2], At(101)));
        Assert.False(_room.IsInTheWay(uploads[^1], At(101)));
    }

    [Fact]
    public void A_dripper_is_in_the_way_only_while_another_waits_and_a_steady_client_never()
    {
        var uploads = Crowd(waiting: 1);
        var (steady, dripper, burster) = (uploads[0], uploads[1], uploads[2]);
        burster.OnArrived(1_000_000, At(0));
        for (int second = 1; second <= 60; second++)
        {
            steady.OnArrived(second * Upload.PaceBytesPerSecond, At(second));
            dripper.OnArrived(second, At(second));
            Assert.False(_room.IsInTheWay(steady, At(second + 1)));
            Assert.Equal(second > 2, _room.IsInTheWay(dripper, At(second)));
            Assert.Equal(second > 2, _room.IsInTheWay(burster, At(second)));
        }

        _room.Leave(uploads[^1]);
        Assert.False(_room.IsInTheWay(dripper, At(60)));
        Assert.Equal((At(0), At(60)), (dripper.Silence(At(60)), burster.Silence(At(60))));
    }

    private static TimeSpan At(int seconds) => TimeSpan.FromSeconds(seconds);

    /// <summary>The shared memory is full. The first of the uploads have all the turns, and the last wait.</summary>
    private Upload[] Crowd(int waiting)
    {
        _room.Hold(new Upload { OnAdmitted = null }, UploadRoom.SharedBytes);
        var uploads = new Upload[UploadRoom.Turns + waiting];
        foreach (int i in Enumerable.Range(0, uploads.Length))
        {
            uploads[i] = new Upload { OnAdmitted = () => _admitted.Add(uploads[i]) };
            Assert.Equal(i < UploadRoom.Turns, _room.MayGrow(uploads[i], At(0)));
        }
        return uploads;
    }
}
