# bash completion for stepdownctl(1)

_stepdownctl() {
	local cur prev words cword i choices=
	_init_completion || return

	# After --, trace takes a command and learn the service's arguments.
	for ((i = 2; i < cword; i++)); do
		[[ ${words[i]} == -- ]] || continue
		[[ ${words[1]} == trace ]] && _command_offset $((COMP_CWORD - (cword - i - 1)))
		return
	done

	case ${words[1]}:$prev in
	unit:-f | learn:-f)
		_filedir toml
		return
		;;
	trace:--log)
		_filedir
		return
		;;
	*:--dialect)
		choices='linux linux-glibc2.0 posix illumos sysv bsd4.3 bsd4.4 freebsd'
		[[ ${words[1]} == simulate ]] && choices+=' all'
		;;
	*:--with | *:--without) choices=$(setpriv --list-caps 2>/dev/null) ;;
	*:--uid | *:--gid | *:--groups | *:--userns | *:--over-nproc | *:--ids | *:--calls | *:--for | *:--service) ;;
	simulate:*) choices='--dialect --uid --gid --groups --with --without --userns --deny-setgroups --over-nproc --json' ;;
	graph:*) choices='--dialect --ids --calls' ;;
	audit:*) choices="--all --json $(ps -e -o pid= 2>/dev/null)" ;;
	trace:*) choices='--json --for --faults --log --uid --gid --groups' ;;
	learn:*) choices='-f --for --service --trust-config' ;;
	unit:*) choices=-f ;;
	adopt:*) choices="--write $(systemctl list-unit-files --type=service --no-legend 2>/dev/null | cut -d' ' -f1)" ;;
	esac
	((cword == 1)) && choices='simulate graph audit trace learn unit adopt --help --version'
	COMPREPLY=($(compgen -W "$choices" -- "$cur"))
}

complete -F _stepdownctl stepdownctl
