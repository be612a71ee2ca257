namespace Angelfish.Protocol;

/// <summary>Each validator's first share on one question, as it came over that validator's own link. None is verified.</summary>
internal sealed class ShareTally(int committeeSize)
{
    private readonly Share[] _shares = new Share[committeeSize];
    private ValidatorSet _signers;
    private ValidatorSet _likeFirst;
    private ValidatorId _first;

    public ValidatorSet Signers => _signers;

    public ref readonly Share this[ValidatorId signer] => ref _shares[signer.Value];

    public void Clear() => _signers = _likeFirst = default;

    public bool TryAdd(ValidatorId signer, in Share share)
    {
        if (_signers.Contains(signer))
            return false;
        if (_signers.IsEmpty)
            _first = signer;
        _shares[signer.Value] = share;
        _signers.Add(signer);
        if (share.Statement == this[_first].Statement)
            _likeFirst.Add(signer);
        return true;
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
