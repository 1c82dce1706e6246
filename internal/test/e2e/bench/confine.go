package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"
)

// checkConfined keeps a sandbox that does nothing from winning a race.
func (b *bench) checkConfined() error {
	out, err := output(b.stepdown, "--sandbox", "nobody", "sh", "-c", "ls /var >/dev/null 2>&1 || echo refused")
	if err == nil && out != "refused\n" {
		err = errors.New("--sandbox left /var open")
	}
	return err
}

func (b *bench) confinedLaunch() {
	// What an empty [sandbox] allows, as near as bubblewrap comes without a filter.
	bubblewrap := []string{b.peer("bwrap"), "--unshare-pid", "--proc", "/proc", "--dev", "/dev"}
	for _, dir := range []string{"/usr", "/etc", "/sys", "/bin", "/lib", "/lib64", b.peer("gosu")} {
		if target, err := os.Readlink(dir); err == nil {
			bubblewrap = append(bubblewrap, "--symlink", target, dir)
		} else {
			bubblewrap = append(bubblewrap, "--ro-bind-try", dir, dir)
		}
	}
	peer := command("bubblewrap + gosu", append(bubblewrap, b.peer("gosu"), "nobody", "/bin/true")...)
	ours := command("stepdown", b.stepdown, "--sandbox", "nobody", "/bin/true")
	ours.err = cmp.Or(ours.err, b.checkConfined())
	if ours.err == nil {
		race(8, ours, peer)
	}
	b.timeRow("`stepdown --sandbox nobody /bin/true`", ours, peer, "at most 0.8")
}

// Without pipelining each request costs system calls, which is where a filter shows.
const redisRequests = 10_000

func (b *bench) confinedRedis() {
	_, err := output(b.peer("ip"), "link", "set", "lo", "up")
	ours, peer := &entrant{err: cmp.Or(err, b.checkConfined())}, &entrant{name: "Redis, not confined"}
	if ours.err == nil {
		defer b.startRedis(ours, "6380", "--sandbox")()
		defer b.startRedis(peer, "6381")()
		race(45, ours, peer)
	}
	b.rateRow("Confined Redis, SET and GET", ours, peer, "at least 0.97", "thousand/s", 2*redisRequests/1000)
}

// startRedis starts a server, and makes e its client.
func (b *bench) startRedis(e *entrant, port string, flags ...string) (stop func()) {
	server := newCommand(slices.Concat([]string{b.stepdown}, flags,
		[]string{"nobody", "redis-server", "--bind", "127.0.0.1", "--port", port, "--save", ""})...)
	var log strings.Builder
	server.Stdout, server.Stderr = &log, &log
	e.err = server.Start()
	if e.err != nil {
		return func() {}
	}
	stop = func() {
		_ = server.Process.Kill() // it may have ended by itself
		_ = server.Wait()
	}
	client, load := b.peer("redis-cli"), b.peer("redis-benchmark")
	for deadline := time.Now().Add(5 * time.Second); ; time.Sleep(20 * time.Millisecond) {
		_, e.err = output(client, "-h", "127.0.0.1", "-p", port, "ping")
		if e.err == nil {
			break
		}
		if time.Now().After(deadline) {
			stop()
			e.err = fmt.Errorf("%w; the server said: %s", e.err, &log)
			return func() {}
		}
	}
	e.run = func() (time.Duration, error) {
		began := time.Now()
		_, err := output(load, "-h", "127.0.0.1", "-p", port, "-q", "-t", "set,get", "-n", fmt.Sprint(redisRequests))
		return time.Since(began), err
	}
	return stop
}
