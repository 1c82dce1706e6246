package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

var daemonConfigs = map[string]string{
	"nginx.conf": `user nobody nogroup; worker_processes 2; pid nginx.pid; error_log stderr; events {}
		http {
			access_log off; client_body_temp_path t; proxy_temp_path t; fastcgi_temp_path t; uwsgi_temp_path t; scgi_temp_path t;
			server { listen 127.0.0.1:80; return 200; }
		}`,
	"lighttpd.conf": `server.document-root = var.CWD
		server.bind = "127.0.0.1"
		server.username = "nobody"
		server.groupname = "nogroup"
		`,
	"mosquitto.conf": "user nobody\nlistener 1883 127.0.0.1\nallow_anonymous true\n",
}

// Each daemon is stopped once its client has had an answer. With --faults, that
// ends only the first run.
func TestTraceRealDaemons(t *testing.T) {
	for _, tt := range []struct {
		command, client string
		dropped         int
	}{
		{"nginx -e stderr -p . -c nginx.conf", "curl -sf http://127.0.0.1/", 2},
		{"lighttpd -f lighttpd.conf", "curl -sf http://127.0.0.1/lighttpd.conf", 1},
		{"dnsmasq -C /dev/null -u nobody -g nogroup -R -h -z -a 127.0.0.1 -x $PWD/pid -8 - -A /a.test/127.0.0.9", "busybox nslookup -type=a a.test 127.0.0.1", 1},
		{"mosquitto -c mosquitto.conf", "mosquitto_pub -h 127.0.0.1 -t a -m b", 1},
	} {
		name := strings.Fields(tt.command)[0]
		t.Run(name, func(t *testing.T) {
			testenv.NeedTool(t, name)
			testenv.NeedTool(t, strings.Fields(tt.client)[0])
			dir := testenv.Dir(t)
			if err := os.WriteFile(filepath.Join(dir, name+".conf"), []byte(daemonConfigs[name+".conf"]), 0o644); err != nil {
				t.Fatal(err)
			}
			r := traceJSON(t, dir, `stepdownctl trace --json --faults -- `+tt.command+` &
				for try in $(seq 600); do
					if `+tt.client+` >/dev/null 2>&1; then echo answered >&2; break; fi
					sleep 0.1
				done
				kill $!; wait $!`)
			r.expect(t, 0, "")
			if r.dropped() < tt.dropped || r.Compared < 3 || !strings.Contains(r.stderr, "answered") || !strings.Contains(r.stderr, "fault 3 of") {
				t.Errorf("got %+v", r)
			}
			t.Logf("%d results compared; %q", r.Compared, r.Notes)
		})
	}
}

func TestTraceRealLaunchers(t *testing.T) {
	stepdown := testenv.Build(t, "cmd/stepdown")
	for _, command := range []string{
		"setpriv --reuid nobody --regid nogroup --init-groups --inh-caps -all --no-new-privs",
		"runuser -u nobody --",
		"gosu nobody",
		stepdown + " nobody",
		stepdown + " --init nobody",
	} {
		t.Run(filepath.Base(command), func(t *testing.T) {
			testenv.NeedTool(t, strings.Fields(command)[0])
			r := traceJSON(t, testenv.Dir(t), "setpriv --groups 6 stepdownctl trace --json --faults -- "+command+" id")
			r.expect(t, 0, "")
			if r.dropped() == 0 || r.Compared < 3 || !strings.Contains(r.stderr, "uid=65534") || !strings.Contains(r.stderr, "fault 3 of") {
				t.Errorf("got %+v", r)
			}
			t.Logf("%d results compared; %q", r.Compared, r.Notes)
		})
	}
}

func TestTraceAFullLaunch(t *testing.T) {
	const config = `
		user = "nobody"
		capabilities = ["net_bind_service"]
		[[directory]]
		path = "${PWD}/data"
		[[before]]
		command = ["/bin/true"]
		[supervise]
		[sandbox]`
	dir := testenv.Dir(t)
	if err := os.WriteFile(filepath.Join(dir, "app.toml"), []byte(config), 0o644); err != nil {
		t.Fatal(err)
	}
	r := traceJSON(t, dir, "stepdownctl trace --json -- "+testenv.Build(t, "cmd/stepdown")+" -f app.toml -- id")
	r.expect(t, 0, "")
	if r.dropped() < 3 || !strings.Contains(r.stderr, "uid=65534") { // the supervisor, the hook and the service
		t.Errorf("got %+v", r)
	}
}

func TestTraceWalkThrough(t *testing.T) {
	testenv.Long(t)
	testenv.NeedTool(t, "nginx")
	dir, launcher := testenv.Dir(t), filepath.Dir(testenv.Build(t, "cmd/stepdown"))
	_, config, _ := strings.Cut(readDoc(t, "trace.md"), "```nginx\n")
	config, _, _ = strings.Cut(config, "```")
	if err := os.WriteFile(filepath.Join(dir, "nginx.conf"), []byte(config), 0o644); err != nil {
		t.Fatal(err)
	}
	eachExample(t, "trace.md", func(t *testing.T, command, want string) {
		const private = "mount -t tmpfs none /var/lib/nginx; mount -t tmpfs none /var/log/nginx\n"
		out, err := isolated(t, dir, private+"PATH=$PATH:"+launcher+"\n"+command).CombinedOutput()
		if !resembles(string(out), want) {
			t.Errorf("$ %s\n%s%v; the page has\n%s", command, out, err, want)
		}
	})
}
