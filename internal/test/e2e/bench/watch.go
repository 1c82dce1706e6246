package main

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"
)

// checkExplained keeps a watcher that is not there from winning a race.
func (b *bench) checkExplained() error {
	if _, err := output(b.peer("ip"), "link", "set", "lo", "up"); err != nil {
		return err
	}
	out, _ := newCommand(b.stepdown, "--explain", "nobody", "ls", "/var").CombinedOutput() // it is meant to fail
	if !strings.Contains(string(out), "may not read /var") {
		return fmt.Errorf("--explain printed %q", out)
	}
	return nil
}

func (b *bench) explainedRedis() {
	ours, peer := &entrant{err: b.checkExplained()}, &entrant{name: "Redis, not confined"}
	if ours.err == nil {
		defer b.startRedis(ours, "6382", "--explain")()
		defer b.startRedis(peer, "6383")()
		race(45, ours, peer)
	}
	b.rateRow("Redis under `--explain`, SET and GET", ours, peer, "at least 0.95", "thousand/s", 2*redisRequests/1000)
}

// With no open_file_cache nginx opens the file for each request, which is the worst
// case for a watcher.
const (
	nginxClients, nginxRequests = 8, 10_000
	nginxConfig                 = `daemon off; master_process off; pid /dev/null; events {}
http {
	access_log off; keepalive_requests 1000000;
	client_body_temp_path /etc; proxy_temp_path /etc; fastcgi_temp_path /etc; uwsgi_temp_path /etc; scgi_temp_path /etc;
	server { listen %s; root @; }
}`
)

func (b *bench) explainedNginx() {
	ours, peer := &entrant{err: b.checkExplained()}, &entrant{name: "nginx, not confined"}
	b.write("page", strings.Repeat("x", 1024))
	if ours.err == nil {
		defer b.startNginx(ours, "127.0.0.1:8082", "explain")()
		defer b.startNginx(peer, "127.0.0.1:8083", "off")()
		race(20, ours, peer)
	}
	b.rateRow("nginx under `--explain`, a static file of 1 KiB", ours, peer, "", "thousand/s", nginxRequests/1000)
}

// startNginx starts a server, and makes e its client.
func (b *bench) startNginx(e *entrant, address, mode string) (stop func()) {
	conf := b.write("nginx-"+mode+".conf", fmt.Sprintf(nginxConfig, address))
	config := fmt.Sprintf("user = 'nobody'\ncommand = ['nginx', '-e', 'stderr', '-c', %q]\n[sandbox]\nmode = %q\nread = ['@']\n", conf, mode)
	server := newCommand(b.stepdown, "-f", b.write("nginx-"+mode+".toml", config))
	var log strings.Builder
	server.Stderr = &log
	e.err = server.Start()
	if e.err != nil {
		return func() {}
	}
	stop = func() {
		_ = server.Process.Kill() // it may have ended by itself
		_ = server.Wait()
	}
	if err := await(func() error { return fetch(address, 1) }); err != nil {
		stop()
		e.err = fmt.Errorf("%w; the server said: %s", err, &log)
		return func() {}
	}
	e.run = func() (time.Duration, error) {
		began, results := time.Now(), make(chan error)
		for range nginxClients {
			go func() { results <- fetch(address, nginxRequests/nginxClients) }()
		}
		var err error
		for range nginxClients {
			err = cmp.Or(err, <-results)
		}
		return time.Since(began), err
	}
	return stop
}

// fetch asks on one connection. An http.Client would cost more than the server does.
func fetch(address string, requests int) error {
	conn, err := net.Dial("tcp", address)
	if err != nil {
		return err
	}
	defer conn.Close() //nolint:errcheck // all has been answered
	replies := bufio.NewReader(conn)
	for range requests {
		if _, err := io.WriteString(conn, "GET /page HTTP/1.1\r\nHost: bench\r\n\r\n"); err != nil {
			return err
		}
		reply, err := http.ReadResponse(replies, nil)
		if err != nil {
			return err
		}
		if reply.StatusCode != http.StatusOK {
			return errors.New(reply.Status)
		}
		if err := reply.Body.Close(); err != nil { // which reads it
			return err
		}
	}
	return nil
}

// await repeats try until it succeeds, or for a minute.
func await(try func() error) error {
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(10 * time.Millisecond) {
		err := try()
		if err == nil || time.Now().After(deadline) {
			return err
		}
	}
}

// initdb is part of the command, since learn does not watch hooks.
const firstStart = `user = "nobody"
command = ["sh", "-c", "%[1]s/initdb --no-sync -U bench @/cluster && exec %[1]s/postgres -D @/cluster -k @/cluster -p 5440"]

[[directory]]
path = "@/cluster"
mode = "0700"
`

func (b *bench) learntPostgreSQL() {
	const work, target = "`learn` on PostgreSQL's first start", "at most 1.5"
	programs, _ := filepath.Glob("/usr/lib/postgresql/*/bin") // the pattern is good
	_, err := output(b.peer("ip"), "link", "set", "lo", "up")
	if len(programs) == 0 || err != nil {
		b.rowNotRun(work, "the last release", target, cmp.Or(err, errors.New("PostgreSQL is not installed")))
		return
	}
	config := b.write("first-start.toml", fmt.Sprintf(firstStart, programs[0]))
	learner := func(name, launcher string) *entrant {
		ctl := b.install("ctl of "+name, filepath.Join(filepath.Dir(launcher), "stepdownctl"))
		return &entrant{name: name, run: func() (time.Duration, error) { return b.learnFirstStart(ctl, config, programs[0]) }}
	}
	ours, peer := learner("stepdown", *currentPath), learner("the last release", *releasedPath)
	race(30, ours, peer)
	b.timeRow(work, ours, peer, target)
}

// learnFirstStart times all from an empty directory to the table.
func (b *bench) learnFirstStart(ctl, config, programs string) (time.Duration, error) {
	must(os.RemoveAll(filepath.Join(b.dir, "cluster")))
	var table, log strings.Builder
	learn := newCommand(ctl, "learn", "-f", config)
	learn.Stdout, learn.Stderr = &table, &log
	began := time.Now()
	if err := learn.Start(); err != nil {
		return 0, err
	}
	err := await(func() error {
		conn, err := net.Dial("tcp", "127.0.0.1:5440")
		if err != nil {
			return err
		}
		_, err = output(programs+"/pg_isready", "-h", "127.0.0.1", "-p", "5440", "-U", "bench")
		return errors.Join(conn.Close(), err)
	})
	err = errors.Join(err, learn.Process.Signal(syscall.SIGTERM), learn.Wait())
	if err != nil || !strings.Contains(table.String(), "5440") {
		return 0, fmt.Errorf("%w: %s", cmp.Or(err, errors.New("the port was not learnt")), &log)
	}
	return time.Since(began), nil
}
