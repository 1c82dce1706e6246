package main

import (
	"bufio"
	"encoding/json"
	"errors"
	"flag"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/stepdown-project/stepdown/cmd/stepdownctl/internal/credview"
	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

// traced is the JSON of trace, with the exit status and standard error.
type traced struct {
	Processes []struct {
		Program       string
		UID           credview.IDs
		CanRegainRoot bool `json:"can_regain_root"`
		Findings      []credview.Finding
	}
	Compared, Mismatches          int
	Mismatched, Incomplete, Notes []string

	status int
	stderr string
}

// findings returns each ID once, in alphabetical order.
func (r traced) findings() string {
	var ids []string
	for _, p := range r.Processes {
		for _, f := range p.Findings {
			ids = append(ids, f.ID)
		}
	}
	slices.Sort(ids)
	return strings.Join(slices.Compact(ids), " ")
}

// dropped counts the processes that have no way back to root.
func (r traced) dropped() (n int) {
	for _, p := range r.Processes {
		if p.UID.Effective != 0 && !p.CanRegainRoot {
			n++
		}
	}
	return n
}

// isolated returns a shell command line to run in dir. It has a loopback and
// processes of its own, and takes them with it.
func isolated(t *testing.T, dir, line string) *exec.Cmd {
	t.Helper()
	testenv.NeedRoot(t)
	for _, tool := range []string{"strace", "setpriv", "ip"} {
		testenv.NeedTool(t, tool)
	}
	cmd := exec.CommandContext(t.Context(), testenv.NeedTool(t, "unshare"), "--net", "--pid", "--kill-child", "--mount-proc",
		"sh", "-ec", "ip link set lo up\n"+line)
	cmd.Dir, cmd.Env = dir, []string{"PATH=" + pathWithCtl(t) + ":/usr/sbin:/sbin"}
	return cmd
}

func traceJSON(t *testing.T, dir, line string) (r traced) {
	t.Helper()
	var stderr strings.Builder
	cmd := isolated(t, dir, line)
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if bad := json.Unmarshal(out, &r); bad != nil {
		t.Fatalf("%s: %v, %v\n%s%s", line, err, bad, out, stderr.String())
	}
	r.status, r.stderr = exitStatus(err), stderr.String()
	return r
}

func (r traced) expect(t *testing.T, status int, findings string) {
	t.Helper()
	if r.status != status || r.findings() != findings || r.Mismatches != 0 || (len(r.Incomplete) > 0 && status != exitError) {
		t.Errorf("want status %d and findings %q, got %+v", status, findings, r)
	}
}

// buildDrops returns a directory with testdata/drops.c as "drops", and set-ID copies.
func buildDrops(t *testing.T) string {
	t.Helper()
	testenv.Long(t)
	testenv.NeedRoot(t)
	dir := testenv.Dir(t)
	cmd := exec.Command("sh", "-ec", `"$1" -pthread -o drops "$2"
		install -m 4750 -g 61005 drops setuid-root
		install -m 4755 -o 61006 drops setuid-other
		install -m 2755 -g 61007 drops setgid-mail`,
		"sh", testenv.NeedTool(t, "gcc"), testenv.Repo("cmd", "stepdownctl", "testdata", "drops.c"))
	cmd.Dir = dir
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	return dir
}

const asUser = "setpriv --reuid 61004 --regid 61005 --groups 61005 "

func TestTraceKnownVulnerabilities(t *testing.T) {
	dir := buildDrops(t)
	for _, tt := range []struct {
		name, args, findings string
		status               int
	}{
		{"sendmail CVE-2000-0506", "-- " + asUser + "--bounding-set -setuid ./setuid-root return-uid", "saved-uid", 1},
		{"the same with CAP_SETUID", "-- " + asUser + "./setuid-root return-uid", "", 0},
		{"sendmail 8.12.0", "-- " + asUser + "./setgid-mail return-gid", "saved-gid", 1},
		{"wu-ftpd 2.4", "-- ./drops wu-ftpd", "root-restored", 1},
		{"adbd, were setuid to fail", "--faults -- ./drops adbd", "unchecked-call", 1},
		{"adbd, when it does", "-- setpriv --bounding-set -setuid ./drops adbd", "exec-as-root failed-call", 1},
		{"sudo CVE-2019-14287", "-- ./drops sudo", "exec-as-root minus-one", 1},
		{"systemd CVE-2017-1000082", "-- ./drops systemd", "exec-as-root", 0},
		{"polkit CVE-2018-19788", "-- ./drops polkit", "id-overflow", 1},
		{"bash CVE-2019-18276", "-- " + asUser + "./setuid-other return-uid", "saved-uid", 1},
		{"containerd CVE-2023-25173", "-- ./drops shed-gid ./setgid-mail", "gid-shed", 1},
		{"containerd CVE-2024-40635", "-- ./drops overflow", "id-overflow", 1},
	} {
		t.Run(tt.name, func(t *testing.T) {
			traceJSON(t, dir, "stepdownctl trace --json "+tt.args).expect(t, tt.status, tt.findings)
		})
	}
}

var dropModes = []struct {
	mode, findings  string
	status, dropped int
}{
	{"sound", "", 0, 1},
	{"probes", "", 0, 1},
	{"threads", "", 0, 1},
	{"churn", "", 0, 1},
	{"thread-execs", "", 0, 1},
	{"thread-acts", "", 0, 0},
	{"master", "", 0, 3},
	{"daemon", "", 0, 1},
	{"low-ports", "", 0, 1},
	{"refused", "", 0, 0},
	{"pid-namespace", "", 0, 1},
	{"many-groups", "", 0, 1},
	{"temporary", "real-uid saved-uid", 1, 0},
	{"uid-first", "root-group uid-before-gid", 1, 1},
	{"no-groups", "groups-kept", 1, 1},
	{"keepcaps", "capabilities-kept", 1, 0},
	{"thread-left", "root-thread threads-disagree", 1, 0},
	{"thread-left-joined", "root-thread threads-disagree", 1, 0},
	{"user-namespace", "", 2, 0},
}

func TestTraceSmallPrograms(t *testing.T) {
	dir := buildDrops(t)
	for _, tt := range dropModes {
		t.Run(tt.mode, func(t *testing.T) {
			r := traceJSON(t, dir, "stepdownctl trace --json -- ./drops "+tt.mode)
			r.expect(t, tt.status, tt.findings)
			if r.dropped() != tt.dropped {
				t.Errorf("want %d without a way back, got %+v", tt.dropped, r)
			}
		})
	}
}

func TestTraceLogsAsPeopleMakeThem(t *testing.T) {
	dir := buildDrops(t)
	for _, line := range []string{
		"strace -f -v -s 0 -o log @",
		"strace -f @ 2>log",
		"strace -f -q -tt -T -y @ 2>log",
		"strace -f -qq -ttt -yy -i -o log @",
		"strace -f -r -Y -n -xx -e trace=%creds,%process -o log @",
		"strace -f -t -X raw -o log @; sed -i 's/$/\\r/' log",
	} {
		t.Run(line, func(t *testing.T) {
			for _, tt := range dropModes {
				if !slices.Contains([]string{"threads", "thread-execs", "master", "daemon", "uid-first", "thread-left"}, tt.mode) {
					continue
				}
				r := traceJSON(t, dir, strings.Replace(line, "@", "./drops "+tt.mode, 1)+"; stepdownctl trace --json --log log")
				r.expect(t, tt.status, tt.findings)
				if r.dropped() != tt.dropped || t.Failed() {
					log, _ := os.ReadFile(filepath.Join(dir, "log"))
					t.Fatalf("%s: want %d without a way back, got %+v\n%s", tt.mode, tt.dropped, r, log)
				}
			}
		})
	}
	traceJSON(t, dir, "strace ./drops sound 2>&1 | stepdownctl trace --json --log -").expect(t, 0, "")
}

func TestTraceNeverCallsAPoorLogClean(t *testing.T) {
	dir := buildDrops(t)
	for line, want := range map[string]string{
		"strace -o log ./drops master":                           "does not follow",
		"strace -o log ./drops threads":                          "does not follow",
		"strace -f -e trace=%file -o log ./drops sound":          "none that changes credentials",
		"strace -f -e trace=%creds -o log ./drops threads":       "does not begin with the exec",
		"strace -f -e trace=%creds,execve -o log ./drops master": "does not show the clone or fork",
		"strace -f -o log ./drops many-groups":                   "all the arguments of setgroups",
		"strace -f -X raw -o log ./drops refused":                "all the arguments of capset",
		"strace -f -o all ./drops sound; head -n -3 all >log":    "cut short",
	} {
		r := traceJSON(t, dir, line+" || true; stepdownctl trace --json --log log")
		if r.status != exitError || !strings.Contains(strings.Join(r.Incomplete, "\n"), want) {
			t.Errorf("%s: want %q, got %+v", line, want, r)
		}
	}
}

func TestTraceFaults(t *testing.T) {
	dir := buildDrops(t)
	for _, tt := range []struct{ args, want string }{
		{"-- ./drops sound", ""},
		{"-- ./drops threads", ""},
		{"-- ./drops master", ""},
		{"-- ./drops low-ports", ""},
		{"-- ./drops retries", ""},
		{"-- ./drops reads-back", ""},
		{"-- ./drops quits-with-0", ""},
		{"-- ./drops ignores-groups", ""},
		{"-- setpriv --groups 6 ./drops ignores-groups", "when setgroups() fails with EPERM, the program goes on to run /bin/true with groups 6"},
		{"-- ./drops ignores-gid", "when setgid(61005) fails with EPERM, the program goes on to run /bin/true with gid 0"},
		{"-- ./drops ignores-in-threads", "when setuid(61004) fails with EAGAIN, the program goes on to run /bin/true with uid 0"},
		{"-- ./drops ignores-and-ends", "when setuid(61004) fails with EAGAIN, the program runs to its usual end with uid 0"},
		{"-- ./drops warns", "when setuid(61004) fails with EAGAIN, the program runs to its usual end with uid 0"},
		{"-- ./drops ignores-and-serves", "when setuid(61004) fails with EAGAIN, the program goes on to serve with uid 0"},
		{"--for 4s -- ./drops ignores-and-waits", "when setuid(61004) fails with EAGAIN, the program keeps running with uid 0"},
	} {
		t.Run(tt.args, func(t *testing.T) {
			r := traceJSON(t, dir, "stepdownctl trace --json --faults "+tt.args)
			if !strings.HasPrefix(r.stderr, "stepdownctl: the program will run several times") || !strings.Contains(r.stderr, "fault 3 of") {
				t.Errorf("standard error:\n%s", r.stderr)
			}
			if tt.want == "" {
				r.expect(t, 0, "")
				return
			}
			r.expect(t, 1, "unchecked-call")
			if !t.Failed() && r.Processes[0].Findings[0].Message != tt.want {
				t.Errorf("got %+v", r.Processes[0].Findings)
			}
		})
	}
	traceJSON(t, dir, "touch once; stepdownctl trace --json --faults -- ./drops only-once once").expect(t, exitError, "")
}

func TestTraceWithoutPrivilege(t *testing.T) {
	dir := buildDrops(t)
	traceJSON(t, dir, asUser+"stepdownctl trace --json -- ./drops return-uid").expect(t, 0, "")
	r := traceJSON(t, dir, asUser+"stepdownctl trace --json -- ./setuid-other return-uid")
	r.expect(t, exitError, "")
	if !strings.Contains(strings.Join(r.Incomplete, ""), "trace it as root") {
		t.Errorf("got %+v", r)
	}
}

func TestTraceCtrlC(t *testing.T) {
	testenv.NeedTool(t, "strace")
	var report strings.Builder
	cmd := exec.Command(builtCtl(t), "trace", "--", filepath.Join(buildDrops(t), "drops"), "ignores-and-waits")
	cmd.Stdout, cmd.SysProcAttr = &report, &syscall.SysProcAttr{Setpgid: true}
	stderr, err := cmd.StderrPipe()
	if err := errors.Join(err, cmd.Start()); err != nil {
		t.Fatal(err)
	}
	ready, _ := bufio.NewReader(stderr).ReadString('\n')
	err = syscall.Kill(-cmd.Process.Pid, syscall.SIGINT) // as a terminal does
	_, drained := io.Copy(io.Discard, stderr)            // it ends only when the program has
	if err := errors.Join(err, drained, cmd.Wait()); err != nil || ready != "ready\n" || !strings.Contains(report.String(), "root cannot be regained") {
		t.Errorf("%v, after %q:\n%s", err, ready, report.String())
	}
}

func TestHelpAndManualNameEveryFlagOfTrace(t *testing.T) {
	_, help, _ := strings.Cut(usage, "Flags of trace:")
	_, manual, _ := strings.Cut(readDoc(t, "stepdownctl.md"), "## TRACE")
	new(traceOptions).flags().VisitAll(func(f *flag.Flag) {
		if !strings.Contains(help, "--"+f.Name) || !strings.Contains(manual, "`--"+f.Name) {
			t.Errorf("--%s is missing", f.Name)
		}
	})
}
