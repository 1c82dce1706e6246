package sandbox

import (
	"fmt"
	"testing"

	"golang.org/x/sys/unix"
)

func TestLyingCallStopsTheLaunch(t *testing.T) {
	// With every file open, the next kind of rule has to catch the lie.
	const allFiles = "write = ['/']\nexecute = ['/']\n"
	restrict := fmt.Sprint(unix.SYS_LANDLOCK_RESTRICT_SELF)
	var scenarios []scenario
	for _, c := range []struct{ name, call, table, says string }{
		{"landlock_create_ruleset", fmt.Sprint(unix.SYS_LANDLOCK_CREATE_RULESET), "", "landlock_create_ruleset claims success"},
		{"landlock_add_rule", fmt.Sprint(unix.SYS_LANDLOCK_ADD_RULE), "", "landlock_add_rule claims success"},
		{"files", restrict, "", "rules for files have no effect"},
		{"files that may all be read", restrict, "read = ['/']", "rules for files have no effect"},
		{"files with best_effort", restrict, "best_effort = true", "rules for files have no effect"},
		{"bind", restrict, allFiles + "bind = []", "rules for bind have no effect"},
		{"connect", restrict, allFiles + "connect = []", "rules for connect have no effect"},
		{"unix", restrict, allFiles + "unix = []", "rules for unix have no effect"},
		{"bind_udp", restrict, allFiles + "bind_udp = []", "rules for bind_udp have no effect"},
		{"connect_udp", restrict, allFiles + "connect_udp = []", "rules for connect_udp have no effect"},
		{"scopes", restrict, allFiles, "rules for scopes have no effect"},
		{"seccomp", "seccomp", "", "seccomp claims success"},
		{"the filter", fmt.Sprintf("seccomp:%d:%d", unix.SECCOMP_SET_MODE_FILTER, unix.SECCOMP_FILTER_FLAG_SPEC_ALLOW), "", "filter has no effect"},
		{"keyctl", fmt.Sprint(unix.SYS_KEYCTL), "", "keyctl claims success"},
	} {
		scenarios = append(scenarios, scenario{c.name, "[sandbox]\n" + c.table,
			`for init in "" --init; do
				stepdown $init -f c.toml -- true 2>/dev/null; echo honest $?
				inject ` + c.call + ` 0 -- stepdown $init -f c.toml -- echo started 2>err; echo lying $?; grep -c '` + c.says + `' err
			done`,
			"honest 0\nlying 125\n1\nhonest 0\nlying 125\n1"})
	}
	play(t, scenarios)
}

func TestPlan(t *testing.T) {
	const table = places + "command = ['true']\n[sandbox]\nread = ['-/srv/www']\nbind = [8080]\nconnect = []"
	play(t, []scenario{
		{"check", table, "stepdown --check -f c.toml | grep -o 'may .*'; ls",
			"may read: /srv/www, /etc, ...\nmay write: $DIR/data, /dev/null, ...\nmay run: /usr, ...\nmay bind: TCP 8080; any UDP port\nmay connect to: no TCP port; any UDP port\nmay reach Unix sockets: anything that the user may\nc.toml"},
		{"json", table, "stepdown --check --json -f c.toml | jq -c '.sandbox | [.read[0], .write[0], .execute[0], .bind, .connect, .scopes]'",
			`["/srv/www","$DIR/data","/usr",[8080],[],true]`},
		{"a missing path changes nothing", places + "sandbox.read = ['$DIR/www']", "stepdown -f c.toml -- true; echo $?; ls",
			"stepdown: the sandbox cannot let the service read $DIR/www: ...\"-$DIR/www\"...\n125\nc.toml"},
		{"a path that a hook makes", "sandbox.read = ['$DIR/www']\nbefore = [{command = ['mkdir', '$DIR/www'], as = 'root'}]",
			"stepdown --trust-config -f c.toml -- attempt read:www", "read:www ok"},
		{"a path that a hook fails to make", "sandbox.read = ['$DIR/www']\nbefore = [{command = ['true']}]",
			"stepdown -f c.toml -- echo started; echo $?", "stepdown: ...the sandbox cannot let the service read $DIR/www: ...\n125"},
		{"flags", "", "mkdir -m 777 a b c; stepdown --read $DIR/a --write $DIR/b 1500:1500 attempt read:a write:a/f write:b/f read:c",
			"read:a ok\nwrite:a/f EACCES\nwrite:b/f ok\nread:c EACCES"},
		{"temporary drop", "drop = 'temporary'\nsandbox = {}", "stepdown -f c.toml -- true; echo $?", "...a sandbox cannot go with a temporary drop...125"},
		{"new privileges", "no_new_privileges = false\nsandbox = {}", "stepdown -f c.toml -- true; echo $?", "...a sandbox cannot go with no_new_privileges = false...125"},
	})
}

func TestCommand(t *testing.T) {
	const both = `for init in "" --init; do stepdown $init -f c.toml -- ./app; done`
	play(t, []scenario{
		{"a script and its interpreter", "sandbox = {}", `cp /bin/dash shell; printf '#!%s/shell\necho ran' $DIR >app; chmod +x app; ` + both, "ran\nran"},
		{"one that the service can rewrite opens no other file", places + "sandbox = {}", `mkdir data; echo stolen >private; chown 1500 data private
			printf '#!/usr/bin/env -S -u %s/private sh\ncat private' $DIR >data/app; chown 1500 data/app; chmod +x data/app private
			stepdown -f c.toml -- data/app; ln -sf ../private data/app; stepdown -f c.toml -- data/app 2>&1 | grep -c stolen; true`,
			"cat: private: Permission denied\n0"},
		{"root's own keeps its interpreter in a writable directory", "sandbox.write = ['$DIR/data']",
			`mkdir data; cp /bin/dash shell; printf '#!%s/shell\necho ran' $DIR >data/app; chmod +x data/app; stepdown -f c.toml -- data/app`, "ran"},
		{"a script without #!", "sandbox = {system = false, read = ['/usr/lib']}", `echo 'echo ran' >app; chmod +x app; ` + both, "ran\nran"},
		{"a static program needs no system", "sandbox.system = false", "stepdown -f c.toml -- attempt read:/etc/passwd", "read:/etc/passwd EACCES"},
		{"its libraries are named", "sandbox.system = false", "stepdown -f c.toml -- true; echo $?", `stepdown: warning: ...needs shared libraries...add "/usr/lib...127`},
		{"a loader that cannot be seen", "sandbox.system = false", "install -m 711 /bin/true app; stepdown -f c.toml -- ./app; echo $?",
			"...it may need a loader...add that to execute...126"},
		{"a sandbox in a sandbox", "sandbox.execute = ['$DIR']", `cp $(which stepdown attempt) .
			stepdown -f c.toml -- ./stepdown --sandbox 1500:1500 ./attempt read:c.toml 2>/dev/null`, "read:c.toml EACCES"},
	})
}

func TestRestarts(t *testing.T) {
	const restarts = places + "supervise = {restart = 'on-failure', restart_delay = '1ms'}\n"
	play(t, []scenario{
		{"each is confined", restarts + "sandbox = {}",
			`stepdown -f c.toml -- sh -c 'cat c.toml || unshare -U true || kill -0 $PPID || echo confined; echo >>data/n; test $(wc -l <data/n) = 3' 2>/dev/null`,
			"confined\nconfined\nconfined"},
		{"a replaced file is found again", restarts + "sandbox.read = ['$DIR/token']", `echo old >token
			stepdown -f c.toml -- sh -c 'cat token; test -e data/ran && exit; : >data/ran; until test -e go; do sleep 0.05; done; exit 1' 2>/dev/null &
			await test -e data/ran; echo new >next; mv next token; : >go; wait`, "old\nnew"},
	})
}

// The service swaps a directory that a rule names for a symlink, and fails.
func TestServicesSymlinkIsNotFollowed(t *testing.T) {
	const (
		config = places + "sandbox.write = ['$DIR/data/cache']\n"
		setUp  = `mkdir -p data/cache private; echo stolen >private/secret; chown -R 1500:1500 data
			swap='cat private/secret; rmdir data/cache && ln -s ../private data/cache; exit 1'
			`
		want = "cat: private/secret: Permission denied\n...will not follow the symlink $DIR/data/cache...\n0"
	)
	start := func(launcher string) string { return launcher + ` -f c.toml -- sh -c "$swap" 2>&1; ` }
	script := func(starts string) string { return setUp + "{ " + starts + "} | tee out; grep -c stolen out; true" }
	play(t, []scenario{
		{"next start", config, script(start("stepdown") + start("stepdown")), want},
		{"next start without root", config, script(start("as_user stepdown") + start("as_user stepdown")), want},
		{"restart", config + "supervise.restart = 'on-failure'", script(start("stepdown")), want},
		{"restart without root", config + "supervise.restart = 'on-failure'", script(start("as_user stepdown")), want},
		{"output", places + "output.stdout = '$DIR/data/log'\nsandbox = {}", `install -o 1500 /dev/null private
			for i in 1 2; do stepdown -f c.toml -- sh -c 'echo written; ln -sf ../private data/log'; done; cat private`,
			"stepdown: ...could lead out of the sandbox...name its target instead"},
		{"a NAME_FILE variable", places + "env.file_vars = ['TOKEN']\nsandbox = {}", `mkdir data; echo own >data/token; echo stolen >private; chown -R 1500 data
			for i in 1 2; do TOKEN_FILE=$DIR/data/token as_user stepdown -f c.toml -- sh -c 'echo $TOKEN; ln -sf ../private data/token'; done; echo $?`,
			"own\nstepdown: cannot read the file that TOKEN_FILE names: ...symlink...\n125"},
		{"a service that is root", "sandbox.write = ['$DIR/data', '$DIR/data/cache']",
			script("chown -R 0:0 data; sed -i 1,2s/1500/0/ c.toml; " + start("stepdown") + start("stepdown")), want},
	})
}

func TestWithOtherFeatures(t *testing.T) {
	const (
		socket = "socket = [{listen = 'tcp://127.0.0.1:80'}]\nsandbox = {bind = [], connect = []}\n"
		client = "stepdown -f c.toml -- attempt accept:3 bind:8080 >out & await bash -c 'head -1 </dev/tcp/127.0.0.1/80'; wait; cat out"
		output = "output = {stdout = '$DIR/logs/out', stderr = '$DIR/logs/err'}\nsandbox = {}\n"
		logs   = `mkdir -m 777 logs; stepdown -f c.toml -- sh -c 'echo one; echo two >>/dev/stdout; echo three >/dev/stderr; ! { echo >logs/new; } 2>/dev/null'; cat logs/*`
		idle   = `until test -e stop; do sleep 0.05; done`
	)
	play(t, []scenario{
		{"socket", socket, client, "hello\naccept:3 ok\nbind:8080 EACCES"},
		{"socket, supervised", socket + "supervise = {}", client, "hello\naccept:3 ok\nbind:8080 EACCES"},
		{"output", output, logs, "three\none\ntwo"},
		{"output, supervised", output + "supervise = {}", logs, "three\none\ntwo"},
		{"a pipe reopens", "sandbox = {}", "stepdown -f c.toml -- sh -c 'echo piped >/dev/stdout' | cat", "piped"},
		{"input is not writable", "sandbox = {}", "install -m 666 /dev/null in; stepdown -f c.toml -- attempt read:/dev/stdin write:/dev/stdin <in",
			"read:/dev/stdin ok\nwrite:/dev/stdin EACCES"},
		{"terminal", "sandbox = {}",
			`script -qec 'chmod 666 $(tty); stepdown -f c.toml -- sh -c "stty size </dev/tty; stty size <\$(tty)"' /dev/null </dev/null | tr -d '\r\0'`, "0 0\n0 0"},
		{"a terminal of its own", "terminal = 'own'\nsandbox = {}",
			`mkfifo keys; script -qec 'stepdown -f c.toml -- sh -c "echo reopened >/dev/stdout; stty size <\$(tty); cat c.toml"' /dev/null <>keys | tr -d '\r\0'`,
			"reopened\n0 0\ncat: c.toml: Permission denied..."},
		{"notify", places + "sandbox = {}\nsupervise = {}\nready = {probe = 'notify', timeout = '2m'}",
			"stepdown -f c.toml -- sh -c 'systemd-notify --ready; echo told $?'", "told 0"},
		{"hooks and probes are outside", "sandbox.connect = []\nbefore = [{command = ['touch', '$DIR/out/hook']}]\nready.probe = ['touch', '$DIR/out/probe']",
			"mkdir -m 777 out; stepdown -f c.toml -- sh -c 'touch out/service 2>/dev/null; " + idle + "' & await test -e out/probe; : >stop; wait; ls out", "hook\nprobe"},
		{"another command is outside", "command = ['service']\narguments = {}\nsandbox = {}", "stepdown -f c.toml -- attempt read:c.toml", "read:c.toml ok"},
		{"pid_file", places + "sandbox = {}\nsupervise.pid_file = '$DIR/data/pid'",
			`stepdown -f c.toml -- sh -c 'sh -c "` + idle + `; cat c.toml; exit 7" & echo $! >data/pid' &
			await test -s data/pid; await sh -c "pgrep -P $! | grep -qx $(cat data/pid)"; sleep 1; : >stop; wait $!; echo $?`,
			"cat: c.toml: Permission denied...\n7"},
		{"the supervisor can stop it", places + "sandbox = {}\nsupervise = {}",
			`stepdown -f c.toml -- sh -c 'trap "echo stopped; exit" TERM; : >data/up; while :; do sleep 0.05; done' & await test -e data/up; kill $!; wait`, "stopped"},
	})
}

// What is typed into the caller's shell runs outside the sandbox.
func TestTerminalIsGuardedWithoutADrop(t *testing.T) {
	play(t, []scenario{{"started as the user", "", `cat >run <<-'END'
		for flags in "" --sandbox "--sandbox --init" "--sandbox --no-guard-terminal"; do stepdown $flags -f c.toml -- attempt type; done
		END
		as_user script -qec 'sh run' /dev/null </dev/null | tr -d '\r\0'`, "type EBADF\ntype EPERM\ntype EPERM\ntype EBADF"}})
}
