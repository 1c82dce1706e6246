package sandbox

import (
	"testing"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

// Each root has the directories and the symlinks of a distribution, and none of its programs.
func TestSystemFitsEachDistributionsLayout(t *testing.T) {
	const (
		before = `mkdir root; cp $(which stepdown attempt) root; cd root; mkdir -p etc proc home; mount -t proc proc proc; : >home/private
			file() { install -D $(which attempt) $1; }
			`
		// attempt fails without an argument, which shows that it has run.
		after = `
			chroot . /stepdown --sandbox 1500:1500 /attempt $tries read:/home/private | cut -d' ' -f2- | xargs`
		resolves = "tries='run:/bin/sh read:/etc/resolv.conf read:/etc/localtime'"
		want     = "exit status 2 ok ok EACCES"
		merged   = "file usr/bin/sh; ln -s usr/bin bin; ln -s bin usr/sbin; ln -s usr/sbin sbin; file usr/share/zoneinfo/UTC; ln -s /usr/share/zoneinfo/UTC etc/localtime; "
		devices  = "mkdir dev; mknod -m 666 dev/null c 1 3; "
	)
	layout := func(script string) string { return before + devices + script + "; " + resolves + after }
	play(t, []scenario{
		{"Debian", "", layout(merged + "file run/resolvconf/resolv.conf; ln -s /run/resolvconf/resolv.conf etc"), want},
		{"Ubuntu and Fedora", "", layout(merged + "file run/systemd/resolve/stub-resolv.conf; ln -s ../run/systemd/resolve/stub-resolv.conf etc/resolv.conf"), want},
		{"Arch", "", layout(merged + "file run/NetworkManager/resolv.conf; ln -s /run/NetworkManager/resolv.conf etc"), want},
		{"Alpine", "", layout("file bin/busybox; ln -s /bin/busybox bin/sh; file etc/resolv.conf; file etc/zoneinfo/UTC; ln -s zoneinfo/UTC etc/localtime"), want},
		{"NixOS", "", layout(`file nix/store/a-bash/bin/sh; file nix/store/b-etc/resolv.conf; file nix/store/c-tz/UTC; chmod 1775 nix/store; chgrp 30000 nix/store
			mkdir bin; ln -s /nix/store/a-bash/bin/sh bin; ln -s /nix/store/c-tz nix/store/b-etc/zoneinfo; ln -s /nix/store/b-etc etc/static
			ln -s /etc/static/{resolv.conf,zoneinfo} etc; ln -s /etc/zoneinfo/UTC etc/localtime`), want},
	})
}

func TestSystemFiles(t *testing.T) {
	play(t, []scenario{
		{"a resolver replaces its file", places + "sandbox = {}", privateSystem + `dirs=$(echo /run/{systemd/resolve,resolvconf,NetworkManager,connman,netconfig}); mkdir -p $dirs
			for dir in $dirs; do echo old >$dir/resolv.conf; done
			stepdown -f c.toml -- sh -c ': >data/up; until test -e go; do sleep 0.05; done; for dir; do cat $dir/resolv.conf; done' sh $dirs | xargs &
			await test -e data/up; for dir in $dirs; do echo new >$dir/next; mv $dir/next $dir/resolv.conf; done; : >go; wait`, "new new new new new"},
		{"a user of systemd's database has a name", "sandbox = {}", privateSystem + `echo 'passwd: systemd' >nsswitch.conf; mount --bind nsswitch.conf /etc/nsswitch.conf
			mkdir /run/userdb; echo '{"userName":"record","uid":1500,"gid":1500}' >/run/userdb/record.user; ln -s record.user /run/userdb/1500.user
			stepdown -f c.toml -- id -un`, "record"},
		{"a pod's termination log", "sandbox = {}", privateSystem + "install -m 666 /dev/null /dev/termination-log; stepdown -f c.toml -- attempt rewrite:/dev/termination-log",
			"rewrite:/dev/termination-log ok"},
	})
}

func TestModeAndDirectories(t *testing.T) {
	const switched = "[sandbox]\nmode = '${SANDBOX:-enforce}'\nread = ['${SANDBOX_READ:-}']"
	play(t, []scenario{
		{"enforce", switched, "stepdown -f c.toml -- attempt read:c.toml", "read:c.toml EACCES"},
		{"a path from the environment", switched, "SANDBOX_READ=$DIR stepdown -f c.toml -- attempt read:c.toml", "read:c.toml ok"},
		{"off", switched, `for init in "" --init; do SANDBOX=off stepdown $init -f c.toml -- attempt read:c.toml ptrace; done`,
			"stepdown: warning: ...off...\nread:c.toml ok\nptrace ok\nstepdown: warning: ...off...\nread:c.toml ok\nptrace ok"},
		{"a flag overrides off", switched, "SANDBOX=off stepdown --sandbox -f c.toml -- attempt read:c.toml", "read:c.toml EACCES"},
		{"directories = false", "directory = [{path = '$DIR/a'}, {path = '$DIR/b'}]\nsandbox = {directories = false, write = ['$DIR/b']}",
			"stepdown -f c.toml -- attempt write:a/f write:b/f", "write:a/f EACCES\nwrite:b/f ok"},
	})
}

func TestInSandbox(t *testing.T) {
	const service = places + "command = ['$DIR/server']\nbefore = [{command = ['echo', 'hook']}]\nsandbox = {bind = [8080], unix = []}\nsocket = [{listen = 'unix://$DIR/own.sock'}]"
	play(t, []scenario{
		{"has the service's rules, and runs no step", service, `cp /bin/true server; install -d -o 1500 data
			stepdown --in-sandbox -f c.toml -- attempt write:data/f read:c.toml bind:8080 bind:8081 run:./server; ls`,
			"write:data/f ok\nread:c.toml EACCES\nbind:8080 ok\nbind:8081 EACCES\nrun:./server ok\nc.toml\ndata\nserver"},
		{"works before the first start", service, "stepdown --in-sandbox -f c.toml -- id -u; ls", "1500\nc.toml"},
		{"needs a sandbox", "", "stepdown --in-sandbox -f c.toml -- echo started; echo $?", "...there is no [sandbox] to run in...125"},
	})
}

// Tests leave the machine's audit as it is, so this looks at what the kernel is asked for.
func TestAudit(t *testing.T) {
	testenv.NeedTool(t, "strace")
	const flags = `strace -f -X raw -e trace=landlock_restrict_self,seccomp -o log stepdown -f c.toml -- true
		sed -nE 's/.*(landlock_restrict_self|seccomp)\([^,]*, ([0-9a-fx]*).* = 0$/\1 \2/p' log`
	play(t, []scenario{
		{"by default", "sandbox = {}", flags, "landlock_restrict_self 0x3\nseccomp 0x4\nseccomp 0x6"},
		{"audit = false", "sandbox.audit = false", flags, "landlock_restrict_self 0x1\nseccomp 0x4"},
	})
}

func TestCheckAgreesWithTheLaunch(t *testing.T) {
	const both = `stepdown --check -f c.toml -- true >plan 2>&1; echo check $?; grep -o 'cannot know whether.*' plan; stepdown -f c.toml -- true 2>/dev/null; echo launch $?`
	play(t, []scenario{
		{"a missing path, and a hook that is skipped", "sandbox.read = ['$DIR/typo']\nbefore = [{command = ['true'], creates = '$DIR/c.toml'}]", both, "check 125\nlaunch 125"},
		{"a missing path, and a hook that runs", "sandbox.read = ['$DIR/typo']\nbefore = [{command = ['true']}]", both,
			"check 0\ncannot know whether ...hook...$DIR/typo...\nlaunch 125"},
		{"root's symlink in a directory that is given away", places + "sandbox.read = ['$DIR/data/current']",
			"mkdir data release; ln -s ../release data/current; " + both + "; stat -c %u data", "check 125\nlaunch 125\n0"},
		{"a directory that the user may not search", places + "sandbox.read = ['$DIR/shut/www']",
			"mkdir -p shut/www; chmod 700 shut; " + both + "; test -e data || echo unchanged", "check 125\nlaunch 125\nunchanged"},
	})
}
