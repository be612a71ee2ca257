# Completion of angelfish for fish. To load it: angelfish completion fish | source
function __angelfish_ask
    set -l words (commandline --current-process --tokenize --cut-at-cursor)
    set -l last (commandline --current-token --cut-at-cursor)
    set -l program (string replace --regex -- '^~/' "$HOME/" $words[1])
    set -g __angelfish_found ($program completion fish --words -- $words[2..] "$last" 2>/dev/null)
    set -q __angelfish_found[1]
end

complete --command angelfish --erase
complete --command angelfish --condition __angelfish_ask --no-files --arguments '$__angelfish_found'
