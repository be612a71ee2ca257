namespace Angelfish.Protocol;

/// <summary>Why a validator's transactions go in vertices, and not in parcels.</summary>
internal enum Fallback : byte
{
    None,

    /// <summary>The committee's version has no parcels.</summary>
    Version,

    /// <summary>Its settings ask for vertices, or it leads in every round.</summary>
    Setting,

    /// <summary>It is linked to no quorum. A vertex is sent again when a link comes up, and a parcel is not.</summary>
    Unlinked,

    /// <summary>Its peers are rounds ahead, or it signs nothing for now.</summary>
    Lagging,
    Expired,
    Overloaded,
}

internal static class Fallbacks
{
    public static string Name(this Fallback fallback) => fallback.ToString().ToLowerInvariant();
}
