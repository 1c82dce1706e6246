# fish completion for stepdownctl(1)

set -l dialects 'linux linux-glibc2.0 posix illumos sysv bsd4.3 bsd4.4 freebsd'
set -l capabilities '(setpriv --list-caps 2>/dev/null)'

complete -c stepdownctl -f

set -l first complete -c stepdownctl -n __fish_use_subcommand
$first -a simulate -d 'Predict what credential calls do'
$first -a graph -d 'Write their state machine as Graphviz DOT'
$first -a audit -d 'Ask if running processes can regain root'
$first -a trace -d 'Watch a program give up root'
$first -a learn -d 'Print the sandbox that a service needs'
$first -a unit -d 'Print a systemd unit that fits a config'
$first -a adopt -d 'Put an installed unit under stepdown'
$first -l help -d 'Print the usage'
$first -l version -d 'Print the version'

set -l simulate complete -c stepdownctl -n '__fish_seen_subcommand_from simulate'
$simulate -l dialect -x -a "$dialects all" -d 'The system to simulate'
$simulate -l uid -x -d 'Start with these real, effective and saved uids'
$simulate -l gid -x -d 'Start with these real, effective and saved gids'
$simulate -l groups -x -d 'Start with these supplementary groups'
$simulate -l with -x -a $capabilities -d 'Start with a capability'
$simulate -l without -x -a $capabilities -d 'Start without a capability'
$simulate -l userns -x -d 'Run in a user namespace that maps only these IDs'
$simulate -l deny-setgroups -d 'Run in a user namespace that denies setgroups'
$simulate -l over-nproc -x -d 'Take this user to be over RLIMIT_NPROC'
$simulate -l json -d 'Write JSON'

set -l graph complete -c stepdownctl -n '__fish_seen_subcommand_from graph'
$graph -l dialect -x -a $dialects -d 'The system to draw'
$graph -l ids -x -d 'The IDs to use'
$graph -l calls -x -d 'The calls to draw'

set -l audit complete -c stepdownctl -n '__fish_seen_subcommand_from audit'
$audit -a '(__fish_complete_pids)'
$audit -l all -d 'Audit every process'
$audit -l json -d 'Write JSON'

# Completes the command after --.
function __stepdownctl_traced
    set -l words (commandline -opc)
    set -l dashes (contains -i -- -- $words); or return
    set -e words[1..$dashes]
    complete -C (string join -- ' ' (string escape -- $words) (commandline -ct))
end

set -l trace complete -c stepdownctl -n '__fish_seen_subcommand_from trace'
$trace -a '(__stepdownctl_traced)'
$trace -l json -d 'Write JSON'
$trace -l for -x -d 'Stop the command after this long'
$trace -l faults -d 'Make each credential call fail in turn'
$trace -l log -r -F -d 'Read a log of strace instead'
$trace -l uid -x -d 'The log starts with these real, effective and saved uids'
$trace -l gid -x -d 'The log starts with these real, effective and saved gids'
$trace -l groups -x -d 'The log starts with these supplementary groups'

set -l learn complete -c stepdownctl -n '__fish_seen_subcommand_from learn'
$learn -s f -r -F -d 'The config to run'
$learn -l for -x -d 'Stop the service after this long'
$learn -l service -x -d 'The service or job to learn'
$learn -l trust-config -d 'Accept a file that others than root can write'

complete -c stepdownctl -n '__fish_seen_subcommand_from unit' -s f -r -F -d 'The config to fit'

set -l adopt complete -c stepdownctl -n '__fish_seen_subcommand_from adopt'
$adopt -a '(systemctl list-unit-files --type=service --no-legend 2>/dev/null | string split -f1 " ")'
$adopt -l write -d 'Save the config and the drop-in'
