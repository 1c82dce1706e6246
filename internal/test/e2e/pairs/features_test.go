package pairs

// A feature is a part of a config. In it, @ stands for the case's directory. The
// service's directory is @/data, which holds what the layouts put there.
type feature struct {
	name   string
	keys   string // before the first table
	tables string

	sockets int    // that it passes to the service
	program string // in place of /bin/sh
	then    string // for the service to do at its end
}

// A new key joins the test by a line here.
var features = []feature{
	{name: "directory", tables: "[[directory]]\npath = '@/data'"},
	{name: "recursive", tables: "[[directory]]\npath = '@/data'\nrecursive = true\nmode = '750'"},
	{name: "new directories", tables: "[[directory]]\npath = '@/data/a/b'\nrecursive = 'auto'"},
	{name: "keep_group", tables: "[[directory]]\npath = '@/data/kept'\nkeep_group = true"},
	{name: "owner", tables: "[[directory]]\npath = '@/data/others'\nowner = 'other'"},
	{name: "optional directory", tables: "[[directory]]\npath = '@/data'\nrecursive = true\noptional = true"},
	{name: "workdir", keys: "workdir = '@/data'"},
	{name: "new workdir", keys: "workdir = '@/data/a'"},
	{name: "socket file", tables: "[[socket]]\nname = 'file'\nlisten = 'unix://@/data/s'", sockets: 1},
	{name: "port", tables: "[[socket]]\nname = 'port'\nlisten = 'tcp://127.0.0.1:80'", sockets: 1},
	{name: "output", keys: "output.stdout = '@/data/log'"},
	{name: "command", program: "@/data/sh"},
	{name: "user hook", tables: "[[before]]\ncommand = ['touch', '@/open/mark']\ncreates = '@/open/mark'"},
	{name: "user hook there", tables: "[[before]]\ncommand = ['@/data/hooks/hook']"},
	{name: "root hook", tables: "[[before]]\nas = 'root'\nscript = 'true'\ncreates = '@/data/mark'"},
	{name: "root hook there", tables: "[[before]]\nas = 'root'\ncommand = ['@/data/hooks/hook']"},
	{name: "root hook's workdir", tables: "[[before]]\nas = 'root'\ncommand = ['true']\nworkdir = '@/data'"},
	{name: "hook directory", tables: "[[before]]\nfolder = '@/data/hooks'"},
	{name: "root's hook directory", tables: "[[before]]\nas = 'root'\nfolder = '@/data/hooks'"},
	{name: "exports", tables: "[[before]]\nscript = 'echo A=1'\nexports = true"},
	{name: "optional hook", tables: "[[before]]\ncommand = ['false']\noptional = true"},
	{name: "secret", keys: "env.secrets = { S = '@/data/secret' }"},
	{name: "env file", tables: "[[env.file]]\npath = '@/data/env'\nformat = 'shell'"},
	{name: "clear", keys: "env.clear = true\nenv.unset = ['A']\nenv.defaults = { B = '1' }"},
	{name: "login", keys: "login = true"},
	{name: "umask", keys: "umask = '077'"},
	{name: "close_fds", keys: "close_fds = true"},
	{name: "limits", keys: "limits.nofile = 64\nignore_signals = ['PIPE']"},
	{name: "provide_account", keys: "uid = 1700\ngid = 1700\nprovide_account = true"},
	{name: "groups_of", keys: "groups_of = ['@/data/*', '@/device']"},
	{name: "capabilities", keys: "optional_capabilities = ['dac_read_search']"},
	{name: "temporary", keys: "drop = 'temporary'"},
	{name: "arguments", tables: "[arguments]"},
	{name: "restart", keys: "supervise.restart = 'on-failure'\nsupervise.restart_limit = 1"},
	{name: "pid_file", keys: "supervise.pid_file = '@/open/pid'", then: "; sleep 0.05 & echo $! >@/open/pid"},
	{name: "probe", keys: "health.probe = ['true']"},
	{name: "ready", keys: "ready.probe = 'exec'"},
	{name: "sandbox", tables: "[sandbox]\nwrite = ['@/open']"},
	{name: "priorities", keys: "nice = 19\nio_priority = 'best-effort:7'\noom_score_adj = 500"},
	{name: "session", keys: "session = true"},
	{name: "reload", keys: "reload.signal = 'USR1'"},
	{name: "job", keys: "after = ['once']", tables: "[job.once]\ncommand = ['true']"},
	{name: "terminal", keys: "terminal = 'own'"},
}

// layouts are scripts that finish @/data, which is root's and open to begin with.
var layouts = []struct{ name, script string }{
	{"root's", ""},
	{"the service's", "chown -R 1500:1500 data"},
	{"its private home", "chown -R 1500:1500 data; chmod 700 data"},
	{"closed", "chmod 700 data"},
	{"symlinked by root", "mv data real; ln -s real data"},
	{"symlinked by the service", "mv data real; chown -R 1500:1500 real; ln -s real data; chown -h 1500 data"},
	{"read-only", "mount --bind -o ro data data"},
	{"the service's, read-only", "chown -R 1500:1500 data; mount --bind -o ro data data"},
	{"missing", "rm -r data"},
}

// starts are what comes before stepdown on its command line.
var starts = []struct {
	name    string
	command []string
}{
	{"full root", nil},
	{"only SETUID and SETGID", []string{"setpriv", "--bounding-set", "-all,+setuid,+setgid"}},
	{"not root", []string{"setpriv", "--reuid", "1500", "--regid", "1500", "--clear-groups"}},
}
