# Prints what bash would complete the line $1 to.
source /usr/share/bash-completion/bash_completion
source completions/stepdown.bash
source completions/stepdownctl.bash

# Readline makes a word of a colon.
COMP_LINE=$1 COMP_POINT=${#1}
read -ra COMP_WORDS <<<"${1//:/ : }"
COMP_CWORD=$((${#COMP_WORDS[@]} - 1))

read -r _ _ function _ < <(complete -p "${COMP_WORDS[0]}")
"$function" "${COMP_WORDS[0]}" "${COMP_WORDS[-1]}" "${COMP_WORDS[-2]}"
printf '%s\n' "${COMPREPLY[@]}"
