// Bench times stepdown and its peers in shuffled turns, and prints the table of
// docs/performance.md. `make bench` builds what it needs and runs it as root. It
// works in mount and network namespaces of its own.
package main

import (
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
)

// workVariable names the working directory, and marks the run inside the namespaces.
const workVariable = "STEPDOWN_BENCH_DIR"

var (
	currentPath  = flag.String("stepdown", "bin/stepdown", "the binary to measure")
	releasedPath = flag.String("released", "bin/released/stepdown", "the build to compare it with")
	floorPath    = flag.String("floor", "bin/floor", "an empty Go program that execs")
	only         = flag.String("only", "", "the groups to run, such as launch,pty")
	scale        = flag.Float64("scale", 1, "a factor for the time that each comparison gets")
)

// A bench is the working directory, with the two launchers in it.
type bench struct {
	dir, stepdown, released string
	notRun                  int
}

type group struct {
	name string
	run  func(*bench)
}

var groups = []group{
	{"launch", (*bench).plainLaunch},
	{"init", (*bench).initLaunch},
	{"config", (*bench).configLaunch},
	{"accounts", (*bench).accounts},
	{"sandbox", (*bench).confinedLaunch},
	{"redis", (*bench).confinedRedis},
	{"pty", (*bench).terminalOutput},
	{"local", (*bench).localFiles},
	{"slow", (*bench).slowFiles},
	{"session", (*bench).sessionLaunch},
	{"layers", (*bench).layeredLaunch},
	{"envfile", (*bench).envFileGrowth},
	{"idle", (*bench).idleSupervisor},
	{"services", (*bench).services},
	{"prefix", (*bench).prefixedOutput},
	{"explain", (*bench).explainedRedis},
	{"nginx", (*bench).explainedNginx},
	{"learn", (*bench).learntPostgreSQL},
	{"size", (*bench).footprint},
}

func main() {
	log.SetFlags(0)
	flag.Parse()
	if dir := os.Getenv(workVariable); dir != "" {
		measure(dir)
		return
	}
	dir, err := os.MkdirTemp("/tmp", "stepdown-bench-")
	must(err)
	cmd := exec.Command("/proc/self/exe", os.Args[1:]...)
	cmd.Env, cmd.Stdout, cmd.Stderr = append(os.Environ(), workVariable+"="+dir), os.Stdout, os.Stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{Unshareflags: syscall.CLONE_NEWNS | syscall.CLONE_NEWNET}
	must(errors.Join(cmd.Run(), os.RemoveAll(dir)))
}

func measure(dir string) {
	wanted := strings.FieldsFunc(*only, func(r rune) bool { return r == ',' })
	for _, name := range wanted {
		if !slices.ContainsFunc(groups, func(g group) bool { return g.name == name }) {
			log.Fatalf("bench: there is no group %q; docs/performance.md lists them", name)
		}
	}
	must(os.Chmod(dir, 0o755))
	b := &bench{dir: dir}
	b.stepdown, b.released = b.install("stepdown", *currentPath), b.install("released", *releasedPath)
	fmt.Print("| Work | Peer | Peer's figure | stepdown's | Ratio | Target |\n|---|---|---|---|---|---|\n")
	for _, g := range groups {
		if len(wanted) == 0 || slices.Contains(wanted, g.name) {
			g.run(b)
		}
	}
	if b.notRun > 0 {
		log.Fatalf("bench: rows that could not run: %d", b.notRun)
	}
}

// must is for faults of the bench itself. A program that fails costs only its rows.
func must(err error) {
	if err != nil {
		log.Fatal("bench: ", err)
	}
}

// write makes a file in the working directory, for which @ stands in text.
func (b *bench) write(name, text string) string {
	path := filepath.Join(b.dir, name)
	must(os.WriteFile(path, []byte(strings.ReplaceAll(text, "@", b.dir)), 0o755))
	return path
}

// install copies a binary, so that all are read from one file system and have
// reached the page cache in the same way. If there is none, the path that it
// returns fails when run, and says what is missing.
func (b *bench) install(name, source string) string {
	data, err := os.ReadFile(source)
	if err != nil {
		return source
	}
	path := filepath.Join(b.dir, name)
	must(os.WriteFile(path, data, 0o755))
	return path
}

// peer installs one of the system's programs.
func (b *bench) peer(name string) string {
	path, err := exec.LookPath(name)
	if err != nil {
		path = "/usr/sbin/" + name
	}
	return b.install(name, path)
}

// replace mounts text over a file in /etc, until undo is called.
func (b *bench) replace(name, text string) (undo func()) {
	must(syscall.Mount(b.write(name, text), "/etc/"+name, "", syscall.MS_BIND, ""))
	return func() { must(syscall.Unmount("/etc/"+name, 0)) }
}
