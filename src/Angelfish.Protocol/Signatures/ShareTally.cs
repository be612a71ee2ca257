namespace Angelfish.Protocol;

/// <summary>Each validator's first share on one question, as it came over that validator's own link. None is verified.</summary>
internal sealed class ShareTally(int committeeSize, bool takesUnsignedVotes = false)
{
    private readonly Share[] _shares = new Share[committeeSize];
    private ValidatorSet _signers;
    private ValidatorSet _unsigned;
    private ValidatorSet _likeFirst;
    private ValidatorId _first;

    public ValidatorSet Signers => _signers;

    /// <summary>Those whose echo or vote has come without its signature so far.</summary>
    public ValidatorSet Unsigned => _unsigned;

    public ref readonly Share this[ValidatorId signer] => ref _shares[signer.Value];

    public void Clear() => _signers = _unsigned = _likeFirst = default;

    /// <summary>Returns whether the signer is new. One that is not may still add the signature that it had left out.</summary>
    public bool TryAdd(ValidatorId signer, in Share share)
    {
        bool isNew = !_signers.Contains(signer);
        if (!isNew && !(_unsigned.Contains(signer) && share.Statement == this[signer].Statement))
            return false;
        _unsigned = (share.Statement.Kind != Tag.Echo && !takesUnsignedVotes) || share.IsSigned
            ? _unsigned - ValidatorSet.Of(signer)
            : _unsigned | ValidatorSet.Of(signer);
        if (_signers.IsEmpty)
            _first = signer;
        _shares[signer.Value] = share;
        _signers.Add(signer);
        if (share.Statement == this[_first].Statement)
            _likeFirst.Add(signer);
        return isNew;
    }

    public ValidatorSet SignersOf(in Statement statement)
    {
        if (statement == this[_first].Statement)
            return _likeFirst;
        ValidatorSet signers = default;
        foreach (ValidatorId signer in _signers - _likeFirst)
        {
            if (this[signer].Statement == statement)
                signers.Add(signer);
        }
        return signers;
    }
}
