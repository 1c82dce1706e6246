package config

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stepdown-project/stepdown/internal/fault"
)

// A refusal holds the start of the message after "f.toml:", and part of the hint.
type refusal struct{ text, message, hint string }

func (r refusal) check(t *testing.T, err error) {
	t.Helper()
	hint := fault.HintOf(err)
	if !strings.HasPrefix(fmt.Sprint(err), "f.toml:"+r.message) || hint == "" || !strings.Contains(hint, r.hint) {
		t.Errorf("%.200q:\n got %v; hint: %s\nwant f.toml:%s; hint: %s", r.text, err, hint, r.message, r.hint)
	}
}

var refusals = map[string][]refusal{
	"wrong type": {
		{`command = "a b"`, "1: command: expected an array, found a string", "no shell splits it"},
		{"command = [\n'a',\n8080]", "3: command[2]: expected a string, found an integer", "in quotes"},
		{"command = [\ntrue]", "2: command[1]: expected a string, found a boolean", "in quotes"},
		{`login = 1`, "1: login: expected true or false, found an integer", "true"},
		{"user = 1.5", "1: user: expected a string, found a fraction", ""},
		{"user = 2020-01-01 10:00:00", "1: user: expected a string, found a date", ""},
		{"user = []", "1: user: expected a string, found an array", ""},
		{"\n[directory]\npath = '/a'", "2: directory: expected an array, found a table", "[[directory]]"},
		{"[[env]]", "1: env: expected a table, found an array of tables", "[env]"},
		{"env.set.a.b = 'c'", "1: env.set.a: expected a string, found a table", "with dots goes in quotes"},
		{"supervise.stop_delay = 3", "1: supervise.stop_delay: expected a duration", `"30s"`},
		{"supervise.restart_limit = '3'", "1: supervise.restart_limit: expected an integer", ""},
		{"[[directory]]\nrecursive = 1", `2: directory[1].recursive: expected true, false or "auto"`, "true"},
	},
	"unknown key": {
		{"user = 'a'\nUSER = 'root'", `2: unknown key "USER"`, `lower case: write "user"`},
		{"[Env]", `1: unknown key "Env"`, `write "env"`},
		{"limits.NOFILE = 1", `1: unknown key "limits.NOFILE"`, `write "nofile"`},
		{"restart = 'always'", `1: unknown key "restart"`, "[supervise]"},
		{"\n\nusr = 'a'", `3: unknown key "usr"`, `nearest known key is "user"`},
		{"chroot = '/a'", `1: unknown key "chroot"`, "stepdown.toml(5) lists"},
		{"cmd = ['a']", `1: unknown key "cmd"`, "stepdown.toml(5) lists"},
		{"[[directories]]", `1: unknown key "directories"`, `"directory"`},
		{"no-new-privs = true", `1: unknown key "no-new-privs"`, `"no_new_privileges"`},
		{"[[directory]]\npath = '/a'\n[[directory]]\npth = '/b'", `4: unknown key "directory[2].pth"`, `"path"`},
		{"[env]\nuser = 'a'", `2: unknown key "env.user"`, "move it above"},
		{"[env]\nPORT = '1'", `2: unknown key "env.PORT"`, "set = { PORT ="},
		{"'env.clear' = true", `1: unknown key "env.clear"`, ""},
		{"\n" + `"\u0078\e" = 1`, `2: unknown key "x\x1b"`, ""},
	},
	"duplicate": {
		{"user = 'a'\n\nuser = 'root'", `3: duplicate key "user"`, "first set on line 1"},
		{"user = 'a'\n\"\\u0075ser\" = 'root'", `2: duplicate key "user"`, "line 1"},
		{"groups = ['a']\n'groups' = ['root']", `2: duplicate key "groups"`, "line 1"},
		{"env.set = { A = '1', A = '2' }", `1: duplicate key "env.set.A"`, "line 1"},
		{"env.clear = false\nenv = { clear = true }", `2: duplicate key "env"`, "line 1"},
		{"env.set.A = '1'\nenv.set = 3", `2: duplicate key "env.set"`, "line 1"},
		{"env = {}\n[env.set]", `2: duplicate key "env"`, "line 1"},
		{"[env]\n[env]", "2: Key 'env' has already been defined", "a table opens once"},
		{"supervise.signal_map = { HUP = 2, SIGHUP = 3 }", "1: supervise.signal_map.SIGHUP: maps a signal", ""},
	},
	"not TOML": {
		{"\nuser = “app”", "2: expected a value, found the curly quote “", "straight"},
		{"user = \"app”\ngroup = \"b\"", "1: the quote is never closed", "straight"},
		{"user\u00a0= 'a'", "1: expected = after the key, found the character U+00A0", "no-break"},
		{"\r\n# caf\xe9", "2: the text is neither UTF-8 nor UTF-16", "Windows-1252"},
		{"user = app", "1: expected a value", "in quotes"},
		{"user = nancy", "1: expected the end of the line", "in quotes"},
		{"login = True", "1: expected a value", "lower case"},
		{"user: app", "1: expected = after the key", ""},
		{"groups = ['a'\n'b']", "2: expected a comma or ]", "commas"},
		{"```toml", "1: expected a key", "Markdown"},
		{`user = "\u00"`, `1: expected four hexadecimal digits after '\u'`, "backslash"},
		{"[env", "1: expected ]", ""},
		{"\n" + `workdir = "C:\dir"`, "2: invalid escape", "backslash"},
		{"a = \"\"\"\n\n\\q\n\"\"\"", "3: invalid escape", "backslash"},
		{`user = "\ud800"`, "1: Escaped character", ""},
		{"\n# \x1b", "2: TOML files cannot contain control characters: '0x1b'", ""},
		{`"""user""" = 'a'`, "1: expected '.' or '='", ""},
		{"[before]\n[[before]]", "2: Key 'before' was already created", "a table opens once"},
		{`env.set."a\u0000" = ""`, "1: a key holds a NUL", ""},
		{"a = '''\n\n'''\nb", "4: expected = after the key", ""},
	},
	"no quotes": {
		{"[supervise]\nstop_timeout = 10s", "2: supervise.stop_timeout: the value has no quotes", `"10s"`},
		{"supervise = { restart_limit = 1, stop_delay = 1.5 s }", "1: supervise.stop_delay: the value has no quotes", ""},
		{"limits.nofile = 4096:8192", "1: limits.nofile: the value has no quotes", `"4096:8192"`},
		{"command = [\n'a',\n127.0.0.1,\n]", "3: command[2]: the value has no quotes", ""},
		{"user = 33:33", "1: user: the value has no quotes", ""},
		{"command = ['a', -v]", "1: command[2]: the value has no quotes", ""},
	},
	"never closed": {
		{"command = ['a'\n\nuser = 'b'", "1: the [ is never closed", "add ]"},
		{"\ncommand = ['a',\n# ]\nuser = ']'", "2: the [ is never closed", ""},
		{"groups = []\ncommand = [\n'a',\n[env]\nkeep = ['b']", "2: the [ is never closed", ""},
		{"command = [\n\n", "1: the [ is never closed", ""},
		{"env.set = { A = '1'\n[supervise]", "1: the { is never closed", "add }"},
		{"before = [\n{ command = ['a' },\n]", "2: the [ is never closed", ""},
		{"before = [\n{ command = ['a'],\n]", "2: the { is never closed", ""},
	},
	"arguments": {
		{"command = ['${@}']", "1: command[1]: ${@} cannot be the program", ""},
		{"command = ['a', '${@}', '${@}']", "1: command[3]: ${@} is given twice", ""},
		{"command = ['a', '--x=${@}']", "1: command[2]: ${@} can only be a whole element", ""},
		{"health.probe = ['a', '${@}']", "1: health.probe[2]: ${@} can only be a whole element", ""},
		{"arguments.service = ['a[']", "1: arguments.service[1]: is not a word or a pattern", ""},
	},
	"command": {
		{"command = [{ words = 'A' }]", "1: command[1]: the program cannot be { words }", ""},
		{"command = ['a', { words = '${A}' }]", "1: command[2].words: is not a variable name", "no ${ }"},
		{"command = ['a', { words = 'A', args = [] }]", "1: command[2].words: cannot go with args", ""},
		{"command = ['a', { if = true }]", `1: command[2]: the key "args" is missing`, "words"},
		{"command = ['a', { args = ['${@}'] }]", "1: command[2].args[1]: ${@} can only be", ""},
		{"command = ['a', { args = [{ words = 'A' }] }]", "1: command[2].args[1]: expected a string", ""},
		{"arguments.program = []", "1: arguments.program: names no program", ""},
		{"[reload]", `1: reload: the key "signal" is missing`, "command"},
		{"reload.signal = 'KILL'", "1: reload.signal: KILL cannot be caught", ""},
	},
	"priority": {
		{"nice = 20", "1: nice: 20 is out of range", "-20 to 19"},
		{"oom_score_adj = '-1001'", "1: oom_score_adj: -1001 is out of range", ""},
		{"io_priority = 'best-effort:8'", `1: io_priority: "best-effort:8" is not an I/O priority`, ""},
		{"io_priority = 'idle:1'", `1: io_priority: "idle:1" is not an I/O priority`, ""},
	},
	"boolean": {
		{"no_new_privileges = 'flase'", "1: no_new_privileges: is neither true nor false", "yes or on"},
		{"[[directory]]\nrecursive = 'atuo'", `2: directory[1].recursive: is not true, false or "auto"`, ""},
		{"[[before]]\nif = '${UNSET}'", "2: before[1].if: the variable UNSET is not set", ""},
	},
	"hook": {
		{"[[before]]\ncommand = ['a']\nscript = 'b'", "3: before[1].script: cannot go with command", ""},
		{"[[before]]\nscript = ' '", "2: before[1].script: is empty", ""},
		{`before = [{ script = "a\u0000" }]`, "1: before[1].script: holds a NUL", ""},
	},
	"sandbox": {
		{"sandbox.read = ['-srv']", `1: sandbox.read[1]: "-srv" is not an absolute path`, "-/"},
		{"[sandbox]\nmode = 'warn'", `2: sandbox.mode: unknown value "warn"`, `"enforce", "explain", "off"`},
		{"sandbox.mode = '${EMPTY}'", `1: sandbox.mode: unknown value ""`, ""},
		{"sandbox.unix = ['run/db']", `1: sandbox.unix[1]: "run/db" is not an absolute path`, ""},
		{"sandbox.connect_udp = [70000]", "1: sandbox.connect_udp[1]: 70000 is out of range", "1 to 65535"},
		{"sandbox.best_effort = ['sctp']", `1: sandbox.best_effort[1]: unknown value "sctp"`, `"udp"`},
		{"sandbox.bind = [65536]", "1: sandbox.bind[1]: 65536 is out of range", ""},
		{"sandbox.connect = ['0']", "1: sandbox.connect[1]: 0 is out of range", ""},
	},
	"mode": {
		{"umask = 027", "1: umask: a TOML number cannot start with 0", `"027" or 0o27`},
		{"umask = 27", "1: umask: the bare number 27 is not octal", `"027" or 0o27`},
		{"umask = 0x1f", "1: umask: the bare number 0x1f is not octal", `like "027"`},
		{"[[directory]]\nmode = 493", "2: directory[1].mode: the bare number 493", `like "027"`},
		{"umask = '028'", `1: umask: "028" is not an octal number`, ""},
		{"umask = '1000'", `1: umask: "1000" is not an octal number from 0 to 777`, ""},
		{"[[directory]]\nmode = 0o10000", `2: directory[1].mode: "10000" is not an octal number from 0 to 7777`, ""},
		{"[[socket]]\nlisten = 'tcp://:1'\nmode = '600'", "3: socket[1].mode: only a unix socket", ""},
	},
	"identity": {
		{"user = ''", "1: user: is empty", ""},
		{"user = '${EMPTY}'", "1: user: is empty", ":-default"},
		{"group = '${EMPTY}'", "1: group: is empty", ""},
		{"user = '${UNSET}'", "1: user: the variable UNSET is not set", "${UNSET:-value}"},
		{"user = -1", "1: user: -1 is out of range", "0 to 4294967294"},
		{"user = 4294967295", "1: user: 4294967295 is out of range", ""},
		{"groups = [4294967296]", "1: groups[1]: 4294967296 is out of range", ""},
		{"uid = 'app'", `1: uid: "app" is not a number`, ""},
		{"uid = ' '", `1: uid: " " is not a number`, ""},
		{"uid = '-1'", `1: uid: "-1" is not a number`, ""},
		{"gid = '4294967295'", "1: gid: 4294967295 is out of range", ""},
		{"uid = '4294967296'", "1: uid: 4294967296 is out of range", ""},
		{"groups_of = ['/dev/[']", "1: groups_of[1]: is not a path or a pattern", ""},
		{"directory = [{ path = '/a', owner = 'a:${EMPTY}' }]", `1: directory[1].owner: "a:" is not USER or USER:GROUP`, ""},
		{"directory = [{ path = '/a', owner = 'a:b', keep_group = true }]", "1: directory[1].keep_group: cannot go with", ""},
		{"user = 'a:b'", `1: user: "a:b" holds a colon`, "separate keys"},
		{`user = "root\u0000x"`, "1: user: holds a NUL", ""},
		{"drop = 'Temporary'", `1: drop: unknown value "Temporary"`, `"permanent", "temporary"`},
		{"capabilities = ['NET_BIND_SERVE']", `1: capabilities[1]: unknown capability "NET_BIND_SERVE"`, `"net_bind_service"`},
	},
	"value": {
		{"command = []", "1: command: names no program", ""},
		{"command = ['${EMPTY}', 'a']", "1: command[1]: names no program", ""},
		{"command = [\n'${UNSET}']", "2: command[1]: the variable UNSET is not set", ""},
		{"workdir = 'data'", `1: workdir: "data" is not an absolute path`, ""},
		{"env.set.'A=B' = ''", "1: env.set.A=B: is not a variable name", ""},
		{"env.unset = ['!A']", `1: env.unset[1]: starts with "!"`, "file_vars"},
		{"env.file_vars = ['!']", "1: env.file_vars[1]: is not a variable name or a pattern", ""},
		{"supervise.stop_timeout = 'forever'", `1: supervise.stop_timeout: "forever" is not a duration`, `"never"`},
		{"ignore_signals = ['KILL']", "1: ignore_signals[1]: KILL cannot be caught", ""},
		{"supervise.signal_map.STOP = 'HUP'", "1: supervise.signal_map.STOP: STOP cannot be caught", ""},
		{"parent_death_signal = 0", `1: parent_death_signal: unknown signal "0"`, `"TERM"`},
		{"limits.nofile = -1", `1: limits.nofile: "-1" is not a limit`, `"unlimited"`},
		{"limits.nofile = '2:1'", `1: limits.nofile: "2:1" puts the soft limit above`, ""},
		{"supervise.stop_delay = '30'", `1: supervise.stop_delay: "30" is not a duration`, ""},
		{"supervise.stop_delay = '-1s'", `1: supervise.stop_delay: "-1s" is not a duration`, ""},
		{"supervise.stop_delay = '9000h'", `1: supervise.stop_delay: "9000h" is not a duration`, ""},
		{"supervise.success_codes = [256]", "1: supervise.success_codes[1]: 256 is out of range", ""},
		{"health.interval = '0s'", "1: health.interval: must be more than zero", ""},
		{"health.failures = 0", "1: health.failures: 0 is out of range", ""},
		{"[[socket]]\nname = 'a:b'", "2: socket[1].name: does not fit in LISTEN_FDNAMES", ""},
	},
	"address": {
		{"ready.probe = 'Notify'", "1: ready.probe: unknown kind of probe", `"notify", "exec"`},
		{"health.probe = 'notify'", "1: health.probe: unknown kind of address", "tcp://HOST:PORT"},
		{"ready.probe = 'https://a'", "1: ready.probe: unknown kind of address", "http://HOST:PORT/PATH"},
		{"ready.probe = 'tcp://80'", "1: ready.probe: needs a port", ""},
		{"ready.probe = 'tcp://a:0'", "1: ready.probe: needs a port", ""},
		{"ready.probe = 'tcp://a:65536'", "1: ready.probe: needs a port", ""},
		{"ready.probe = 'tcp://::1:80'", "1: ready.probe: the host is not", ""},
		{"ready.probe = 'http://a#b'", "1: ready.probe: the host is not", ""},
		{"ready.probe = 'tcp://[a]:80'", "1: ready.probe: not an IPv6 address", ""},
		{"ready.probe = 'tcp://[::ffff:127.0.0.1%lo]:80'", "1: ready.probe: not an IPv6 address", ""},
		{`ready.probe = "http://a/\r\nHost:b"`, "1: ready.probe: spaces and characters", ""},
		{"ready.probe = 'unix://run/a'", "1: ready.probe: the path is not absolute", "unix:///PATH"},
		{"ready.probe = 'unix:///" + strings.Repeat("a", 107) + "'", "1: ready.probe: a socket's path has at most 107", ""},
		{"[[socket]]\nlisten = 'tcp://db:80'", `2: socket[1].listen: "db" is not an IP address`, ""},
	},
	"missing key": {
		{"\n[[directory]]", `2: directory[1]: the key "path" is missing`, "add path ="},
		{"[[socket]]", `1: socket[1]: the key "listen" is missing`, ""},
		{"[[before]]", `1: before[1]: the key "command" is missing`, ""},
		{"[health]", `1: health: the key "probe" is missing`, ""},
	},
	"first in the file": {
		{"login = 1\nuser = true", "1: login:", ""},
		{"usr = 1\nuser = true", "1: unknown key", ""},
	},
}

func TestErrorsGiveFileLineAndHint(t *testing.T) {
	for kind, cases := range refusals {
		t.Run(kind, func(t *testing.T) {
			for _, r := range cases {
				c, err := parse(r.text)
				r.check(t, err)
				same(t, r.text, c, nil)
			}
		})
	}
}

func TestErrorsKeepSecrets(t *testing.T) {
	for _, text := range []string{
		`env.set.A = "${SECRET}${UNSET}"`,
		`env.set.A = "${SECRET}\u0000"`,
		`env.set.A = "hunter2${hunter2"`,
		`env.set.A = ["${SECRET}"]`,
		`env.set.A = "hunter2`,
		`env.set.A = hunter2`,
		`env.set.A = 1hunter2`,
		`env.set.A = 1__2345`,
		`env.set.A = 234523452345234523452345`,
		`env.defaults.A = "${SECRET}${UNSET}"`,
		`login = "${SECRET}"`,
		`command = ["a", { words = "hunter2!" }]`,
		`env.set.A = "hunter2\u00"`,
		`env.set.A = "hunter2\x"`,
		`env.set.A = "\uhunter2"`,
		`env.set.A = "\Uhunter2!"`,
		`env.set.A = "hunter2" hunter2`,
		`env.set.'A=' = "${SECRET}"`,
		`env.secrets.A = "${SECRET}"`,
		`env.file_vars = ["${SECRET}"]`,
		`env.keep = ["${SECRET}"]`,
		`command = ["", "${SECRET}"]`,
		`ready.probe = "http://app:${SECRET}@localhost/"`,
		`health.probe = "https://localhost/?token=${SECRET}"`,
	} {
		_, err := parse(text)
		if said := fmt.Sprint(err, fault.HintOf(err)); err == nil || strings.Contains(said, "hunter") || strings.Contains(said, "2345") {
			t.Errorf("%s: got %v; hint: %s", text, err, fault.HintOf(err))
		}
	}
}
