using Angelfish.Node;
using Angelfish.Protocol;
using Angelfish.Transport;

namespace Angelfish.Chaos;

/// <summary>Lets a test stand in for a member of the first committee, in the first epoch.</summary>
internal static class FoundingMember
{
    public static BlsSignatures Signatures(this NodeSetup setup) =>
        CommitteeFile.SignaturesOf(setup.Committee, setup.Ring.Secrets[0].Signing);

    public static TransportOptions ToTransportOptions(this NodeSetup setup) => setup.ToTransportOptions(new LinkPlan(
        new Roster(setup.Committee, setup.Ring.Holds), new Accounts(setup.Committee), setup.Committee.Members[setup.Self.Value],
        setup.Ring.Secrets[0].Link, []));
}
