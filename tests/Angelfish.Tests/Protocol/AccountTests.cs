namespace Angelfish.Tests;

public class AccountTests
{
    [Fact]
    public void A_peer_over_its_budget_is_throttled_then_dropped_and_soon_forgiven()
    {
        var accounts = new Accounts(Golden.Committee);
        var (account, now) = (accounts[new ValidatorId(0)], TimeSpan.FromSeconds(100));
        account.Traffic.Charge(Prices.Bytes(10_000_000), now);
        Assert.Equal((now, false), (account.ThrottledUntil, account.IsOverdrawn(now)));
        account.Traffic.Charge(1000 * Prices.Malformed, now);
        Assert.Equal((now + TimeSpan.FromSeconds(3), true), (account.ThrottledUntil, account.IsOverdrawn(now)));
        Assert.False(account.TryAdmit(100, isPayload: false, now));
        Assert.True(account.TryAdmit(100, isPayload: false, now + TimeSpan.FromSeconds(2)));
        Assert.True(accounts[new ValidatorId(1)].ThrottledUntil < now);
    }
}
