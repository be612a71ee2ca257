# Completion of angelfish for bash. To load it: source <(angelfish completion bash)
# shellcheck shell=bash
_angelfish() {
    local line=${COMP_LINE:0:COMP_POINT} program=${1/#\~\//$HOME/} words word
    # COMP_WORDS is also split at = and :, so the line is split again, at spaces alone.
    IFS=$' \t\n' read -r -a words <<< "$line"
    [[ $line != *[[:space:]] ]] || words+=('')
    local last=${words[${#words[@]} - 1]}
    COMPREPLY=()
    while IFS=$'\t' read -r word _; do
        # Bash replaces only $2, which is the part after the =.
        COMPREPLY+=("${word#"${last%"$2"}"}")
    done < <("$program" completion bash --words -- "${words[@]:1}" 2> /dev/null)
}

complete -o default -F _angelfish angelfish
