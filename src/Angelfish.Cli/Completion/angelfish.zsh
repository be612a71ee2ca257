#compdef angelfish
# Completion of angelfish for zsh. To load it, after compinit: source <(angelfish completion zsh)
_angelfish() {
    local program=${(Q)words[1]/#\~\//$HOME/}
    local -a found
    found=(${(f)"$($program completion zsh --words -- "${(@Q)words[2,CURRENT-1]}" "$PREFIX" 2> /dev/null)"})
    if (( $#found )); then
        found=("${(@)found%$'\t'}")
        found=("${(@)found/$'\t'/:}")
        _describe angelfish found
    else
        compset -P '--[^=]#='
        _files
    fi
}

if [[ $funcstack[1] == _angelfish ]]; then
    _angelfish "$@"
else
    compdef _angelfish angelfish
fi
