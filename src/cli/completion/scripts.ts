// Each asks `davit __complete`, so it never goes out of date. With no answer, the shell offers files.

const bash = `_davit() {
  local word
  COMPREPLY=()
  while IFS=$'\\t' read -r word _; do COMPREPLY+=("$word"); done < <(
    command davit __complete -- "\${COMP_WORDS[@]:1:COMP_CWORD-1}" "$2" 2>/dev/null)
}
complete -o default -F _davit davit
`;

const zsh = `#compdef davit
_davit() {
  local -a lines
  lines=(\${(f)"$(command davit __complete -- "\${(@Q)words[2,CURRENT-1]}" "$PREFIX" 2>/dev/null)"})
  lines=("\${(@)\${(@)lines//:/\\\\:}/$'\\t'/:}")
  if (($#lines)); then _describe davit lines; else _files; fi
}
if [[ $funcstack[1] == _davit ]]; then _davit "$@"; else compdef _davit davit; fi
`;

const fish = `function __davit_complete
    set -l before (commandline -opc)
    set -l word (commandline -ct)
    set -l lines (command davit __complete -- $before[2..] "$word" 2>/dev/null)
    if set -q lines[1]
        printf '%s\\n' $lines
    else
        __fish_complete_path "$word"
    end
end
complete -c davit -f -a '(__davit_complete)'
`;

export const SCRIPTS = { bash, zsh, fish };
