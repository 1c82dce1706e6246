# fish completion for stepdown(1)

# Prints the finished words from the command on. Fails while the user is still to come.
function __stepdown_command
    set -l words (commandline -opc)
    argparse --stop-nonopt --ignore-unknown f/config= c/command= s/shell= job= reload= cap= groups= stop-timeout= read= write= -- $words[2..] 2>/dev/null
    or return
    while string match -q -- '-*' $argv[1]
        set -e argv[1]
    end
    if not set -q _flag_config
        set -q argv[1]; or return
        set -e argv[1]
    end
    string match -q -- -- $argv[1]; and set -e argv[1]
    string join -- \n $argv
    return 0
end

function __stepdown_operand
    if set -l words (__stepdown_command)
        complete -C (string join -- ' ' (string escape -- $words) (commandline -ct))
    else
        __fish_complete_users
    end
end

# Flags end where the command begins.
function __stepdown_takes_flags
    test (count (__stepdown_command)) = 0
end

complete -c stepdown -f -a '(__stepdown_operand)'

set -l flag complete -c stepdown -n __stepdown_takes_flags
$flag -s f -l config -r -F -d 'Read the launch from a TOML file'
$flag -l check -d 'Print the plan and change nothing'
$flag -l lint -d 'Check a config in an image build'
$flag -l json -d 'Print the plan or the status for programs'
$flag -s l -l login -d 'Clean environment, start at home'
$flag -l session -d 'Log in with the limits and variables of su -'
$flag -s c -l command -x -d 'Have the shell of the account run this text'
$flag -s s -l shell -x -a '(string match "/*" </etc/shells)' -d 'Use another shell'
$flag -l init -d 'Stay as init: forward signals and reap'
$flag -l stop-timeout -x -a never -d 'Stay as init, and kill this long after a stop signal'
$flag -l pty -d 'Give the command a terminal of its own'
$flag -l sandbox -d 'Confine the command'
$flag -l read -r -F -d 'Confine the command, and let it read a path'
$flag -l write -r -F -d 'Confine the command, and let it write a path'
$flag -l explain -d 'Confine the command, and name each refusal'
$flag -l temporary -d 'Change only the effective IDs'
$flag -l cap -x -a '(setpriv --list-caps 2>/dev/null)' -d 'Keep a capability'
$flag -l groups -x -a '(__fish_complete_list , __fish_complete_groups)' -d 'Add supplementary groups'
$flag -l allow-new-privileges -d 'Let set-uid programs and file capabilities work'
$flag -l no-guard-terminal -d 'Allow TIOCSTI and TIOCLINUX on the terminal'
$flag -l identity-only -d 'Use only the identity, environment and workdir of the file'
$flag -l in-sandbox -d 'Run a command inside the sandbox of the service'
$flag -l job -x -d 'Run one job of the file, once, now'
$flag -l status -d 'Show the running services and jobs of the file'
$flag -l reload -x -a '(__fish_complete_pids)' -d 'Have a running stepdown reload its service'
$flag -l trust-config -d 'Accept a file that others than root can write'
$flag -s v -l verbose -d 'Report each step'
$flag -s h -l help -d 'Print the usage'
$flag -l version -d 'Print the version'
