#compdef stepdownctl

local dialects='linux linux-glibc2.0 posix illumos sysv bsd4.3 bsd4.4 freebsd'
local capability='capability:{compadd -- $(setpriv --list-caps 2>/dev/null)}'

if (( CURRENT == 2 )); then
	_arguments \
		'(- :)--help[print the usage]' \
		'(- :)--version[print the version]' \
		':command:(simulate graph audit trace learn unit adopt)'
	return
fi

shift words
(( CURRENT-- ))
case $words[1] in
simulate)
	_arguments \
		"--dialect=[the system to simulate]:dialect:($dialects all)" \
		'--uid=[start with these uids]:real,effective,saved' \
		'--gid=[start with these gids]:real,effective,saved' \
		'--groups=[start with these supplementary groups]:gids' \
		"*--with=[start with a capability]:$capability" \
		"*--without=[start without a capability]:$capability" \
		'--userns=[run in a user namespace that maps only these IDs]:ranges' \
		'--deny-setgroups[run in a user namespace that denies setgroups]' \
		'--over-nproc=[take this user to be over RLIMIT_NPROC]:uid' \
		'--json[write JSON]' \
		'*:call'
	;;
graph)
	_arguments \
		"--dialect=[the system to draw]:dialect:($dialects)" \
		'--ids=[the IDs to use]:IDs' \
		'--calls=[the calls to draw]:calls'
	;;
audit)
	_arguments '(*)--all[audit every process]' '--json[write JSON]' '*:process:_pids'
	;;
trace)
	local -i dashes=$words[(i)--]
	if (( dashes < CURRENT )); then
		shift $dashes words
		(( CURRENT -= dashes ))
		_normal
		return
	fi
	_arguments \
		'--json[write JSON]' \
		'--for=[stop the command after this long]:duration' \
		'--faults[make each credential call fail in turn]' \
		'--log=[read a log of strace instead]:log:_files' \
		'--uid=[the log starts with these uids]:real,effective,saved' \
		'--gid=[the log starts with these gids]:real,effective,saved' \
		'--groups=[the log starts with these supplementary groups]:gids'
	;;
learn)
	_arguments -S \
		'*-f[the config to run]:config:_files -g "*.toml(-.)"' \
		'--service=[the service or job to learn]:name' \
		'--for=[stop the service after this long]:duration' \
		'--trust-config[accept a file that others than root can write]'
	;;
unit)
	_arguments '*-f[the config to fit]:config:_files -g "*.toml(-.)"'
	;;
adopt)
	_arguments \
		'--write[save the config and the drop-in]' \
		':unit:{compadd -- ${${(f)"$(systemctl list-unit-files --type=service --no-legend 2>/dev/null)"}%% *}}'
	;;
esac
