// Rootlines counts the lines of stepdown's own code that a launch runs as root, and
// the system calls that it makes before the drop.
//
// Go's coverage is written when a program exits, which one that execs never does,
// and it cannot say who ran a block. So the launcher is built with the blocks of
// `go tool cover`, each of which reports at once if its thread has a real,
// effective or saved uid of 0. That takes in the re-execs for hooks too, and needs no
// help from the code, so any commit can be measured.
//
// Usage, as root: rootlines [SOURCE TREE]
package main

import (
	"cmp"
	"errors"
	"fmt"
	"log"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
)

// fullConfig uses every step that needs root, and a sandbox. @ is the working directory.
const fullConfig = `command = ["/bin/sleep", "0.5"]
user = "${SERVICE_USER:-nobody}"
uid = 4320
provide_account = true
groups = [4321]
capabilities = ["net_bind_service"]
limit_bounding_set = true
workdir = "@/data"
umask = "027"
close_fds = true

[env]
clear = true
keep = ["LANG", "LC_*"]
files = ["@/env"]
set = { MODE = "full" }
file_vars = ["API_KEY"]
secrets = { PASSWORD = "@/secret" }

[limits]
nofile = 1024

[[directory]]
path = "@/data"
mode = "0750"
recursive = true

[[socket]]
listen = "tcp://127.0.0.1:80"

[[socket]]
listen = "unix://@/control.sock"

[output]
stdout = "@/data/out.log"

[[before]]
command = ["/bin/true"]
as = "root"

[[before]]
command = ["/bin/true"]

[supervise]
restart = "on-failure"

[ready]
probe = ["/bin/true"]

[health]
probe = ["/bin/true"]

[sandbox]
`

func main() {
	log.SetFlags(0)
	if os.Geteuid() != 0 {
		log.Fatal("rootlines: this needs root")
	}
	work, err := os.MkdirTemp("/tmp", "stepdown-rootlines-")
	if err == nil {
		err = errors.Join(measure(append(os.Args, ".")[1], work), os.RemoveAll(work))
	}
	if err != nil {
		log.Fatal("rootlines: ", err)
	}
}

func measure(tree, work string) error {
	launcher, err := buildCounting(tree, work)
	if err != nil {
		return err
	}
	if err := errors.Join(os.Chmod(work, 0o755), os.MkdirAll(work+"/data/directory", 0o755)); err != nil {
		return err
	}
	for name, text := range map[string]string{
		"full.toml": strings.ReplaceAll(fullConfig, "@", work), "env": "A=1\nB=\"two words\"\n", "secret": "hunter2\n", "data/directory/file": "",
	} {
		if err := os.WriteFile(filepath.Join(work, name), []byte(text), 0o600); err != nil {
			return err
		}
	}
	plain, err := launcher.rootLines("nobody", "/bin/true")
	if err != nil {
		return err
	}
	full, err := launcher.rootLines("-f", work+"/full.toml")
	if err != nil {
		return err
	}
	printTable(plain, full)
	return printCalls(tree, work)
}

// rootLines runs a launch, and returns each file's count.
func (l countingLauncher) rootLines(args ...string) (map[string]int, error) {
	// Anyone may write, because a thread can be root by its saved uid alone.
	if err := errors.Join(os.WriteFile(l.log, nil, 0o666), os.Chmod(l.log, 0o666)); err != nil {
		return nil, err
	}
	if err := runIsolated(filepath.Dir(l.log), append([]string{l.path}, args...)...); err != nil {
		return nil, err
	}
	return l.countLog()
}

// runIsolated runs a command with no terminal, and with a network and an /etc of its own.
func runIsolated(work string, command ...string) error {
	const script = `upper=$(mktemp -d "$0/etc.XXXXXX") && mount -t tmpfs none "$upper" && mkdir -m 755 "$upper/u" "$upper/w" &&
		mount -t overlay -o "lowerdir=/etc,upperdir=$upper/u,workdir=$upper/w" none /etc &&
		ip link set lo up && exec setsid --wait "$@"`
	cmd := exec.Command("unshare", append([]string{"--net", "--mount", "sh", "-c", script, work}, command...)...)
	cmd.Env = []string{"PATH=/usr/sbin:/usr/bin:/sbin:/bin"}
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w\n%s", strings.Join(command, " "), err, out)
	}
	return nil
}

func printTable(plain, full map[string]int) {
	either := maps.Clone(plain)
	maps.Copy(either, full)
	files := slices.SortedFunc(maps.Keys(either), func(a, b string) int {
		return cmp.Or(plain[b]-plain[a], full[b]-full[a], strings.Compare(a, b))
	})
	fmt.Printf("%5s %5s  %s\n", "plain", "full", "lines run as root")
	var plainSum, fullSum int
	for _, file := range files {
		fmt.Printf("%5d %5d  %s\n", plain[file], full[file], file)
		plainSum, fullSum = plainSum+plain[file], fullSum+full[file]
	}
	fmt.Printf("%5d %5d  in all, in %d and %d files\n", plainSum, fullSum, len(plain), len(full))
}
