# bash completion for stepdown(1)

_stepdown() {
	local cur prev words cword i operand=user
	_init_completion -n : || return

	# Flags end at the first operand. That is the user, unless a file names one.
	for ((i = 1; i < cword; i++)); do
		case ${words[i]} in
		-f | --config) operand=command i=$((i + 1)) ;;
		--config=*) operand=command ;;
		--cap | --groups | --stop-timeout | --read | --write | -c | --command | -s | --shell | --job | --reload) i=$((i + 1)) ;;
		-*) ;;
		*) break ;;
		esac
	done
	if ((i < cword)); then
		[[ $operand == user ]] && i=$((i + 1))
		[[ ${words[i]} == -- ]] && ((i < cword)) && i=$((i + 1))
		_stepdown_command $((cword - i))
		return
	fi

	case $prev in
	-f | --config) _filedir toml ;;
	--read | --write) _filedir ;;
	-s | --shell) COMPREPLY=($(compgen -W "$(grep -s ^/ /etc/shells)" -- "$cur")) ;;
	--reload) COMPREPLY=($(compgen -W "$(pidof stepdown)" -- "$cur")) ;;
	-c | --command | --job) ;;
	--stop-timeout) COMPREPLY=($(compgen -W never -- "$cur")) ;;
	--cap) COMPREPLY=($(compgen -W "$(setpriv --list-caps 2>/dev/null)" -- "$cur")) ;;
	--groups) COMPREPLY=($(compgen -g -- "$cur")) ;;
	*)
		if [[ $cur == -* ]]; then
			COMPREPLY=($(compgen -W '-f --config --check --lint --json -l --login --init
				--stop-timeout --pty --sandbox --read --write --temporary --cap
				--groups --allow-new-privileges --no-guard-terminal --identity-only --trust-config
				--session -c --command -s --shell --explain --in-sandbox --job --status --reload
				-v --verbose -h --help --version' -- "$cur"))
		elif [[ $operand == command ]]; then
			_stepdown_command 0
		elif [[ $cur == *:* ]]; then
			COMPREPLY=($(compgen -g -- "${cur#*:}"))
		else
			COMPREPLY=($(compgen -u -- "$cur"))
		fi
		;;
	esac
}

# Completes the command that began $1 words ago. Counting from the cursor gets
# past USER:GROUP, which bash takes for three words.
_stepdown_command() { _command_offset $((COMP_CWORD - $1)); }

complete -F _stepdown stepdown
