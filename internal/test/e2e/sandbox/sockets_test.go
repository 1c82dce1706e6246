package sandbox

import (
	"testing"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

func TestUnixSockets(t *testing.T) {
	t.Parallel()
	const (
		table   = places + "[sandbox]\nwrite = ['$DIR/shared']\nunix = ['$DIR/db', '$DIR/one.sock']"
		servers = `mkdir -m 777 db shared; (umask 0; attempt serve:db/s,one.sock,other.sock,shared/s >/dev/null); ln -s ../other.sock db/link`
	)
	trials := []trial{
		{"in a listed directory", "unix:db/s", "ok"},
		{"a listed socket", "unix:one.sock", "ok"},
		{"another", "unix:other.sock", "EACCES"},
		{"another, by a symlink in a listed directory", "unix:db/link", "EACCES"},
		{"another's in a writable directory", "unix:shared/s", "EACCES"},
		{"unix opens no file", "read:db", "EACCES"},
		{"move between writable directories", "move:data/spare:shared/moved", "ok"},
	}
	for name, launch := range map[string]string{"as root": launch, "without root": "as_user " + launch} {
		t.Run(name, func(t *testing.T) { compare(t, table, servers, launch, trials) })
	}
}

// privateSystem gives the script a /run and a /dev of its own.
const privateSystem = `mount -t tmpfs -o mode=755 run /run; mount -t tmpfs -o mode=755 dev /dev; mknod -m 666 /dev/null c 1 3; mkdir -m 1777 /dev/shm
`

func TestWhatUnixAlwaysReaches(t *testing.T) {
	testenv.NeedTool(t, "python3")
	const (
		closed = "sandbox.unix = []\n"
		// A mock of a datagram server, which prints one message.
		receive = `receive() { python3 -c 'import os, socket, sys; os.umask(0); s = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM); s.bind(sys.argv[1]); print(s.recv(99).decode())' $1 & await test -S $1; }
			`
	)
	play(t, []scenario{
		{"its own server", places + closed, "stepdown -f c.toml -- attempt serve:data/s unix:data/s", "serve:data/s ok\nunix:data/s ok"},
		{"its own [[socket]]", closed + "socket = [{listen = 'unix://$DIR/own.sock'}]",
			`for init in "" --init; do stepdown $init -f c.toml -- attempt unix:own.sock; done`, "unix:own.sock ok\nunix:own.sock ok"},
		{"systemd's notify socket", closed, receive + `receive notify
			NOTIFY_SOCKET=$DIR/notify stepdown -f c.toml -- systemd-notify --no-block --ready || kill $!; wait`, "READY=1"},
		{"the supervisor's, made anew for each run", places + closed + "supervise = {restart = 'on-failure', restart_delay = '1ms'}\nready = {probe = 'notify', timeout = '2m'}",
			`mkdir -m 777 data; RUNTIME_DIRECTORY=$DIR/data stepdown -f c.toml -- sh -c '
				systemd-notify --ready; echo told $?; rm $NOTIFY_SOCKET; echo $NOTIFY_SOCKET >>data/n; test $(wc -l <data/n) = 2' 2>/dev/null; sort -u data/n | wc -l`,
			"told 0\ntold 0\n2"},
		{"no socket that an env file names as NOTIFY_SOCKET", closed + "env.files = ['$DIR/env']",
			"(umask 0; attempt serve:other >/dev/null); echo NOTIFY_SOCKET=$DIR/other >env; stepdown -f c.toml -- attempt unix:other", "unix:other EACCES"},
		{"syslog", closed, privateSystem + receive + "receive /dev/log; stepdown -f c.toml -- logger --socket-errors=on -t app hello || kill $!; wait", "...app: hello"},
		{"the journal and the name services, but no other daemon", closed + "lookup = 'files'", privateSystem + `mkdir -p /run/{nscd,dbus,systemd/{journal,resolve,userdb}}; cd /run
			all="systemd/journal/stdout systemd/resolve/s systemd/userdb/s nscd/s dbus/system_bus_socket docker.sock"
			(umask 0; attempt serve:${all// /,} >/dev/null); stepdown -f $DIR/c.toml -- attempt $(printf 'unix:%s ' $all) | cut -d' ' -f2 | xargs`,
			"ok ok ok ok EACCES EACCES"},
		{"the proof leaves nothing behind", closed, privateSystem + "stepdown -f c.toml -- true; ls -A /dev/shm", ""},
		{"a proof that cannot be made is said so", "sandbox.unix = ['/']", "stepdown -f c.toml -- echo started", "stepdown: warning: the sandbox's rules for unix are unproven: ...\nstarted"},
	})
}

func TestUDP(t *testing.T) {
	t.Parallel()
	t.Run("listed", func(t *testing.T) {
		compare(t, "[sandbox]\nbind_udp = [9001]\nconnect_udp = [8001]", "", launch, []trial{
			{"bind", "bind_udp:9001", "ok"},
			{"bind another", "bind_udp:9002", "EACCES"},
			{"connect", "udp:8001", "ok"},
			{"connect to another", "udp:8002", "EACCES"},
			{"send", "send:8001", "ok"},
			{"send to another", "send:8002", "EACCES"},
			{"TCP has keys of its own", "bind:9002", "ok"},
		})
	})
	t.Run("none", func(t *testing.T) {
		compare(t, "[sandbox]\nbind_udp = []\nconnect_udp = []", "", launch, []trial{{"bind any", "bind_udp:0", "EACCES"}, {"send", "send:53", "EACCES"}})
	})
}

func TestDNS(t *testing.T) {
	testenv.NeedTool(t, "python3")
	// The mock gives every name the address 127.0.0.7.
	const lookUp = `echo nameserver 127.0.0.1 >resolv.conf; echo 'hosts: dns' >nsswitch.conf
		for file in resolv.conf nsswitch.conf; do mount --bind $file /etc/$file; done
		python3 -c 'if True:
			import socket
			s = socket.socket(socket.AF_INET, socket.SOCK_DGRAM); s.bind(("127.0.0.1", 53)); open("up", "w")
			while True:
				q, client = s.recvfrom(512)
				s.sendto(q[:2] + bytes.fromhex("81800001000100000000") + q[12:] + bytes.fromhex("c00c000100010000003c00047f000007"), client)' &
		await test -e up; ip address add 192.0.2.1/32 dev lo
		stepdown -f c.toml -- getent ahostsv4 app.test | head -1`
	play(t, []scenario{
		{"with 53 listed", "sandbox = {unix = [], bind = [], connect = [], bind_udp = [], connect_udp = [53]}", lookUp, "127.0.0.7 ...app.test"},
		{"with only bind_udp", "sandbox.bind_udp = [5353]", lookUp, "127.0.0.7 ...app.test"},
		{"without 53", "sandbox.connect_udp = [123]", lookUp, ""},
	})
}

func TestUnixWithOtherFeatures(t *testing.T) {
	const group = `directory = [{path = "$DIR/run"}]
		command = ["attempt", "unix:run/s"]
		after = ["server"]
		supervise.prefix = false
		service.server = {command = ["sh", "-c", "attempt serve:run/s >/dev/null; exec sleep 600"], ready.probe = "unix://$DIR/run/s", sandbox = {execute = ["/"], unix = []}}
		`
	const mainOnly = "stepdown -f c.toml 2>/dev/null"
	play(t, []scenario{
		{"another service's socket is shut", group + "sandbox.unix = []", mainOnly, "unix:run/s EACCES"},
		{"another service's socket is listed", group + "sandbox.unix = ['$DIR/run']", mainOnly, "unix:run/s ok"},
		{"explain says nothing of the proofs", "sandbox = {unix = [], bind_udp = [], connect_udp = [53]}",
			"stepdown --explain -f c.toml -- attempt send:53", "send:53 ok"},
	})
}
