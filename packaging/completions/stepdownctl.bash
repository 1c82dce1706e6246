# bash completion for stepdownctl(1)

_stepdownctl() {
	local cur prev words cword choices=
	_init_completion || return

	case ${words[1]}:$prev in
	unit:-f)
		_filedir toml
		return
		;;
	*:--dialect)
		choices='linux linux-glibc2.0 posix illumos sysv bsd4.3 bsd4.4 freebsd'
		[[ ${words[1]} == simulate ]] && choices+=' all'
		;;
	*:--with | *:--without) choices=$(setpriv --list-caps 2>/dev/null) ;;
	*:--uid | *:--gid | *:--groups | *:--userns | *:--over-nproc | *:--ids | *:--calls) ;;
	simulate:*) choices='--dialect --uid --gid --groups --with --without --userns --deny-setgroups --over-nproc --json' ;;
	graph:*) choices='--dialect --ids --calls' ;;
	audit:*) choices="--all --json $(ps -e -o pid= 2>/dev/null)" ;;
	unit:*) choices=-f ;;
	esac
	((cword == 1)) && choices='simulate graph audit unit --help --version'
	COMPREPLY=($(compgen -W "$choices" -- "$cur"))
}

complete -F _stepdownctl stepdownctl
