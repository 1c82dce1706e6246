package group

import (
	"bufio"
	"fmt"
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

func TestPrefixes(t *testing.T) {
	t.Parallel()
	l := configure(t, `
		job.a.command = sh«echo out; echo err >&2; echo '{"json":1}'; echo '<3>bad' >&2; echo reopened >/dev/stdout; printf unfinished»
		job.b = { command = sh«echo filed; echo err >&2», output.stdout = "WORK/log", after = ["a"] }`)
	cmd := l.command()
	cmd.Stderr = l.create("errors")
	l.start(cmd).exits(0)
	for got, want := range map[string]string{
		l.output():              "a | out\n{\"json\":1}\na | reopened\na | unfinished\n",
		read(l.dir + "/errors"): "a | err\n<3>a | bad\nb | err\n",
		read(l.work + "/log"):   "filed\n",
	} {
		if got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestWithoutPrefixesTheDescriptorsArePassedOn(t *testing.T) {
	t.Parallel()
	l := start(t, "supervise.prefix = false\njob.a.command = sh«readlink /proc/$$/fd/1; printf unfinished»")
	l.exits(0)
	if want := l.dir + "/output\nunfinished"; l.output() != want {
		t.Errorf("want %q", want)
	}
}

func TestOneServiceCanAskForAPrefixAndForStatus(t *testing.T) {
	t.Parallel()
	l := start(t, "command = sh«echo up; idle»\nsupervise = { prefix = true, status = true }")
	l.expect(`^main \| up$`)
	l.awaitHealthy()
	l.stops(143)
}

// startPiped starts a launch whose output and errors go to one pipe.
func (l *launch) startPiped() *os.File {
	reader, writer, err := os.Pipe()
	must(l.t, err)
	l.t.Cleanup(func() { _ = reader.Close() })
	cmd := l.command()
	cmd.Stdout, cmd.Stderr = writer, writer
	l.start(cmd)
	must(l.t, writer.Close())
	return reader
}

func TestNoLineIsLostAtARestartOrAtTheExit(t *testing.T) {
	t.Parallel()
	const restarts, lines = 5, 20_000
	l := configure(t, fmt.Sprintf(`
		[service.a]
		command = sh«seq %d; printf end; exit 1»
		supervise = { restart = "always", restart_delay = "0s", restart_limit = %d }
		optional = true
		[job.b]
		command = sh«seq %[1]d >&2; printf end >&2»`, lines, restarts))
	seen := map[string]int{}
	for scanner := bufio.NewScanner(l.startPiped()); scanner.Scan(); {
		if strings.HasPrefix(scanner.Text(), "stepdown: ") {
			continue
		}
		name, text, _ := strings.Cut(scanner.Text(), " | ")
		want := fmt.Sprint(seen[name]%(lines+1) + 1)
		if seen[name]%(lines+1) == lines {
			want = "end"
		}
		if text != want {
			t.Fatalf("got %q, want %q", scanner.Text(), want)
		}
		seen[name]++
	}
	if seen["a"] != restarts*(lines+1) || seen["b"] != lines+1 {
		t.Errorf("the lines that came are %v", seen)
	}
}

const restartsAtOnce = `supervise = { restart = "always", restart_delay = "1ms", restart_delay_max = "1ms", restart_limit = 0 }`

func TestAStalledReaderHoldsUpNeitherRestartsNorStatusNorTheStop(t *testing.T) {
	t.Parallel()
	l := configure(t, `
		service.flood.command = ["yes"]
		service.crash = { command = ["false"], optional = true, `+restartsAtOnce+` }`)
	reader := l.startPiped()
	l.await("a full pipe", func() bool {
		unread, err := unix.IoctlGetUint32(int(reader.Fd()), unix.TIOCINQ)
		return err == nil && unread > 32<<10
	})
	first := l.awaitHealthy().Services[0].Restarts
	l.awaitStatus("restarts", func(r report, _ bool) bool { return r.Services[0].Restarts > first+3 })
	l.signal(unix.SIGTERM)
	l.await("the exit", func() bool { return !runs(l.cmd.Process.Pid) })
}

func TestAReaderThatHasGoneEndsTheWriter(t *testing.T) {
	t.Parallel()
	l := configure(t, "command = ['yes']\nservice.quiet.command = ['sleep', '1000']")
	must(t, l.startPiped().Close())
	l.exits(128 + int(unix.SIGPIPE))
}

func TestALineWithNoEndDoesNotGrowMemory(t *testing.T) {
	t.Parallel()
	l := configure(t, "service.a.command = sh«head -c 100000000 /dev/zero; touch written; idle»")
	cmd := l.command()
	null, err := os.OpenFile(os.DevNull, os.O_WRONLY, 0)
	must(t, err)
	cmd.Stdout = null
	l.start(cmd)
	must(t, null.Close())
	l.await("the line", func() bool { return unix.Access(l.work+"/written", unix.F_OK) == nil })
	if peak := numberField(t, cmd.Process.Pid, "VmHWM"); peak > 30_000 {
		t.Errorf("a line of 100 MB took %d kB", peak)
	}
}
