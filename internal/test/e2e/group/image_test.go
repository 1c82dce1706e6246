package group

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/stepdown-project/stepdown/internal/test/containers"
	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

const (
	image       = "nginx-php"
	imageConfig = "/etc/nginx-php.toml"
	// With this, nginx itself tries to write where PHP does, and in its own directory.
	uploads = `server { listen 81; dav_methods PUT; location /data/ { root /; } location /var/lib/nginx/ { root /; } }`
)

func TestNginxAndPHPImage(t *testing.T) {
	t.Parallel()
	testenv.NeedTool(t, "curl")
	containers.OnEach(t, func(t *testing.T, e *containers.Engine) {
		e.Build(t, image, containers.Tree(t, "cmd/stepdown"), "examples/nginx-php/Containerfile")
		t.Run("as it is", func(t *testing.T) { imageAsItIs(t, e) })
		t.Run("only the sandbox keeps nginx from the data", func(t *testing.T) {
			c := e.Run(t, "--env=SANDBOX=off", withUploads(t), image)
			c.AwaitLog("report | counted 0 visits")
			wantUpload(t, c, "/data/new", "201")
		})
		t.Run("on a terminal", func(t *testing.T) {
			c := e.Run(t, "--tty", image)
			c.AwaitLog("report | counted 0 visits")
			wantVisits(t, c, 1)
		})
		t.Run("read-only root and any user", func(t *testing.T) {
			c := e.Run(t, containers.QuickHealthCheck, "--read-only", "--user=4321:0", "--cap-drop=ALL", "--sysctl=net.ipv4.ip_unprivileged_port_start=0",
				"--tmpfs=/var/lib/nginx:mode=777", "--tmpfs=/var/lib/php-fpm:mode=777", "--tmpfs=/data:mode=777", image)
			c.AwaitHealthy()
			wantVisits(t, c, 1)
			e.Must(t, "exec", "--user=0", c.Name, "stepdown", "--status", "-f", imageConfig)
		})
	})
}

func imageAsItIs(t *testing.T, e *containers.Engine) {
	c := e.Run(t, containers.QuickHealthCheck, withUploads(t), image)
	c.AwaitHealthy()
	c.AwaitLog("report | counted 0 visits")
	wantVisits(t, c, 1)

	status := func() (r report) {
		out, _ := e.Try(t, "exec", c.Name, "stepdown", "--status", "--json", "-f", imageConfig)
		must(t, json.NewDecoder(strings.NewReader(out)).Decode(&r))
		return r
	}
	c.Exec("sh", "-c", fmt.Sprint("kill -KILL ", status().Services[1].PID))
	c.Await(func() error {
		if php := status().Services[1]; php.Restarts != 1 || php.State != "running" {
			return errors.New("php-fpm is not back")
		}
		return nil
	})
	wantVisits(t, c, 2)
	if out := c.Exec("stepdown", "--job", "report", "-f", imageConfig); !strings.Contains(out, "counted 2 visits") {
		t.Errorf("--job printed %q", out)
	}

	wantUpload(t, c, "/var/lib/nginx/upload", "201")
	wantUpload(t, c, "/data/visits", "500")
	wantUpload(t, c, "/data/new", "500")

	c.Exec("stepdown", "--reload", "1")
	c.AwaitLog("using inherited socket")
	c.AwaitLog("reconfiguring")
	wantVisits(t, c, 3)

	processes := c.Processes()
	if len(processes) < 6 {
		t.Errorf("there are only %d processes", len(processes))
	}
	for _, p := range processes {
		if uids := strings.Fields(p["Uid"]); strings.Join(uids, " ") != "33 33 33 33" {
			t.Errorf("%s has the uids %v", p["Name"], uids)
		}
	}

	if status := c.Stop(); status != 0 {
		t.Errorf("docker stop gave %d", status)
	}
	_, afterNginx, _ := strings.Cut(c.Log(), "(SIGQUIT) received")
	if !strings.Contains(afterNginx, "bye-bye") {
		t.Error("php-fpm did not end cleanly after nginx")
	}
}

func wantVisits(t *testing.T, c *containers.Container, visits int) {
	t.Helper()
	page, err := c.Client("curl", "-sS", "http://"+containers.Address+"/")
	if want := fmt.Sprintf("PHP 8 has had %d visits", visits); err != nil || strings.TrimSpace(page) != want {
		t.Fatalf("got %q, want %q: %v", page, want, err)
	}
}

func withUploads(t *testing.T) (option string) {
	conf := testenv.Dir(t) + "/uploads.conf"
	must(t, os.WriteFile(conf, []byte(uploads), 0o644))
	return "--volume=" + conf + ":/etc/nginx/conf.d/uploads.conf:ro"
}

func wantUpload(t *testing.T, c *containers.Container, file, want string) {
	t.Helper()
	code, err := c.Client("curl", "-so", os.DevNull, "-w", "%{http_code}", "-XPUT", "-dx", "http://"+containers.Address+":81"+file)
	if err != nil || code != want {
		t.Errorf("nginx's write of %s gave %s, want %s: %v", file, code, want, err)
	}
}
