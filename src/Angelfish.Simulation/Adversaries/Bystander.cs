namespace Angelfish.Simulation;

/// <summary>Changes nothing. It marks the validator as one whose deeds are not checked.</summary>
internal sealed class Bystander(VirtualCluster cluster, VirtualValidator self) : Adversary(cluster, self);
