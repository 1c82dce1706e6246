package main

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"
)

const (
	serviceCount = 3
	// A service says that it is up by a line in a FIFO, and then only waits.
	serviceScript = "#!/bin/sh\necho >@/up\nexec sleep 1000\n"
	idleSeconds   = 10
)

// A supervisor is one way to run the three services as nobody.
type supervisor struct {
	entrant
	args []string
	stop syscall.Signal
}

func (b *bench) supervisors() (ours, supervisord, runit *supervisor) {
	script := b.write("service", serviceScript)
	toml, ini := "user = 'nobody'\n", "[supervisord]\nnodaemon=true\nuser=root\nlogfile=/dev/null\nlogfile_maxbytes=0\npidfile=@/supervisord.pid\n"
	for i := range serviceCount {
		toml += fmt.Sprintf("service.s%d.command = [%q]\n", i, script)
		ini += fmt.Sprintf("[program:s%d]\ncommand=%s\nuser=nobody\nstartsecs=0\nstdout_logfile=NONE\nstderr_logfile=NONE\n", i, script)
		must(os.MkdirAll(fmt.Sprintf("%s/runit/s%d", b.dir, i), 0o755))
		b.write(fmt.Sprintf("runit/s%d/run", i), "#!/bin/sh\nexec chpst -u nobody "+script+"\n")
	}
	return &supervisor{entrant{name: "stepdown"}, []string{b.stepdown, "-f", b.write("services.toml", toml)}, syscall.SIGTERM},
		&supervisor{entrant{name: "supervisord"}, []string{"/usr/bin/supervisord", "-c", b.write("supervisord.conf", ini)}, syscall.SIGTERM},
		&supervisor{entrant{name: "runit"}, []string{"/usr/bin/runsvdir", b.dir + "/runit"}, syscall.SIGHUP}
}

// whileUp starts a supervisor, calls do once all its services are up, and returns
// how long they took.
func (s *supervisor) whileUp(up *os.File, do func(pid int)) (time.Duration, error) {
	cmd := newCommand(s.args...)
	// Its children hold the pipe too, so Wait lasts until all of them are gone.
	var log bytes.Buffer
	cmd.Stdout, cmd.Stderr = &log, &log
	must(up.SetReadDeadline(time.Now().Add(20 * time.Second)))
	began := time.Now()
	if err := cmd.Start(); err != nil {
		return 0, err
	}
	_, err := io.ReadFull(up, make([]byte, serviceCount))
	took := time.Since(began)
	if err == nil {
		do(cmd.Process.Pid)
	}
	_ = cmd.Process.Signal(s.stop) // it may have failed
	_ = cmd.Wait()                 // runsvdir ends with 111
	if err != nil {
		return 0, fmt.Errorf("the services did not come up: %w: %s", err, &log)
	}
	return took, nil
}

func (b *bench) services() {
	must(syscall.Mkfifo(b.dir+"/up", 0o666))
	must(os.Chmod(b.dir+"/up", 0o666))
	up, err := os.OpenFile(b.dir+"/up", os.O_RDWR, 0)
	must(err)
	defer up.Close() //nolint:errcheck // only read

	ours, supervisord, runit := b.supervisors()
	all := []*supervisor{ours, supervisord, runit}
	for _, s := range all {
		s.run = func() (time.Duration, error) { return s.whileUp(up, func(int) {}) }
	}
	race(10, &ours.entrant, &supervisord.entrant, &runit.entrant)
	b.timeRow("Three services are up", &ours.entrant, &supervisord.entrant, "at most 0.1")
	b.timeRow("Three services are up", &ours.entrant, &runit.entrant, "")

	costs := map[*supervisor]idleCost{}
	for _, s := range all {
		if s.err == nil {
			_, s.err = s.whileUp(up, func(pid int) { costs[s] = measureIdle(pid) })
		}
	}
	for i, peer := range all[1:] {
		const work = "Three services: the supervisors' memory (PSS)"
		target := []string{"at most 0.45", ""}[i]
		if err := cmp.Or(ours.err, peer.err); err != nil {
			b.rowNotRun(work, peer.name, target, err)
			continue
		}
		our, their := costs[ours], costs[peer]
		printRow(work, peer.name, fmt.Sprint(their.kibibytes, " KiB"), fmt.Sprint(our.kibibytes, " KiB"),
			fmt.Sprintf("%.2f", float64(our.kibibytes)/float64(their.kibibytes)), target)
		printRow(fmt.Sprintf("Three services: wake-ups in %g idle seconds", idleSeconds**scale), peer.name,
			strconv.Itoa(their.wakeUps), strconv.Itoa(our.wakeUps), "", "none")
	}
}

func measureIdle(pid int) idleCost {
	time.Sleep(time.Second) // for the services to exec sleep, and the rest to settle
	own := supervisorProcesses(strconv.Itoa(pid))
	total := func(pattern, label string) (sum int) {
		for _, pid := range own {
			sum += sumOf(label, "/proc/"+pid+pattern)
		}
		return sum
	}
	before := total("/task/*/status", "ctxt_switches:")
	time.Sleep(time.Duration(idleSeconds * *scale * float64(time.Second)))
	return idleCost{wakeUps: total("/task/*/status", "ctxt_switches:") - before, kibibytes: total("/smaps_rollup", "\nPss:")}
}

// supervisorProcesses returns a process and its descendants, without the services.
func supervisorProcesses(pid string) []string {
	if contentsOf("/proc/"+pid+"/comm") == "sleep\n" {
		return nil
	}
	all := []string{pid}
	for _, child := range strings.Fields(contentsOf("/proc/" + pid + "/task/*/children")) {
		all = append(all, supervisorProcesses(child)...)
	}
	return all
}

func contentsOf(pattern string) (text string) {
	files, err := filepath.Glob(pattern)
	must(err)
	for _, file := range files {
		data, err := os.ReadFile(file)
		must(err)
		text += string(data)
	}
	return text
}

func (b *bench) prefixedOutput() {
	const line, prefix = `127.0.0.1 - - [01/Jan/2027:00:00:00 +0000] "GET /index.html HTTP/1.1" 200 615` + "\n", "a | "
	lines := max(int(1_000_000**scale), 10_000)
	log := b.write("access.log", strings.Repeat(line, lines))
	config := b.write("prefix.toml", fmt.Sprintf("user = 'nobody'\njob.a.command = ['cat', %q]\n", log))
	through := func(name, pipeline string) *entrant {
		return &entrant{name: name, run: func() (time.Duration, error) {
			began := time.Now()
			count, err := output("/bin/sh", "-c", pipeline+" | wc -c")
			if err == nil && strings.TrimSpace(count) != strconv.Itoa(lines*len(prefix+line)) {
				err = errors.New("the output is not the lines with their prefixes")
			}
			return time.Since(began), err
		}}
	}
	ours, peer := through("stepdown", b.stepdown+" -f "+config), through("sed", "cat "+log+" | sed 's/^/"+prefix+"/'")
	race(10, ours, peer)
	b.rateRow("Prefixed output, through a pipe", ours, peer, "at least 1", "MB/s", float64(lines*len(line))/1e6)
}
