#compdef stepdown

local curcontext=$curcontext state state_descr line ret=1
local -A opt_args

_arguments -C -s -S -A '-*' \
	'*'{-f,--config=}'[read the launch from a TOML file]:config:_files -g "*.toml(-.)"' \
	'--check[print the plan and change nothing]' \
	'--lint[check a config in an image build]' \
	'--json[print the plan or the status for programs]' \
	'(-l --login)'{-l,--login}'[clean environment, start at home]' \
	'--session[log in with the limits and variables of su -]' \
	'(-c --command)'{-c,--command=}'[have the shell of the account run this text]:text: ' \
	'(-s --shell)'{-s,--shell=}'[use another shell]:shell:_files' \
	'--init[stay as init: forward signals and reap]' \
	'--stop-timeout=[stay as init, and kill this long after a stop signal]:duration:(never)' \
	'--pty[give the command a terminal of its own]' \
	'--sandbox[confine the command]' \
	'*--read=[confine the command, and let it read a path]:path:_files' \
	'*--write=[confine the command, and let it write a path]:path:_files' \
	'--explain[confine the command, and name each refusal]' \
	'--temporary[change only the effective IDs]' \
	'*--cap=[keep a capability]:capability:{compadd -- $(setpriv --list-caps 2>/dev/null)}' \
	'*--groups=[add supplementary groups]:groups:_sequence _groups' \
	'--allow-new-privileges[let set-uid programs and file capabilities work]' \
	'--no-guard-terminal[allow TIOCSTI and TIOCLINUX on the terminal]' \
	'--identity-only[use only the identity, environment and workdir of the file]' \
	'--in-sandbox[run a command inside the sandbox of the service]' \
	'--job=[run one job of the file, once, now]:job: ' \
	'--status[show the running services and jobs of the file]' \
	'--reload=[have a running stepdown reload its service]:process:_pids' \
	'--trust-config[accept a file that others than root can write]' \
	'(-v --verbose)'{-v,--verbose}'[report each step]' \
	'(- *)'{-h,--help}'[print the usage]' \
	'(- *)--version[print the version]' \
	'*:: :->operands' && ret=0
[[ $state == operands ]] || return ret

# The first operand is the user, unless a file names one.
if (( ! $+opt_args[-f] && ! $+opt_args[--config] )); then
	if (( CURRENT == 1 )); then
		if compset -P '*:'; then _groups; else _users; fi
		return
	fi
	shift words
	(( CURRENT-- ))
fi
if [[ $words[1] == -- ]] && (( CURRENT > 1 )); then
	shift words
	(( CURRENT-- ))
fi
_normal
