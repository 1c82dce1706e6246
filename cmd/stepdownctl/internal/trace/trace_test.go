package trace

import (
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"runtime"
	"strings"
	"testing"
	"unicode"

	"github.com/stepdown-project/stepdown/creds/model"
)

// A log's lines are written here with "; " between them.
const (
	begins    = `7 execve("/app", [], 0x1) = 0; 7 brk(NULL) = 0x1; 7 set_tid_address(0x1) = 7; `
	newThread = "7 clone(flags=CLONE_VM|CLONE_THREAD) = 8; "
	drops     = "7 setgroups(0, []) = 0; 7 setgid(5) = 0; 7 setuid(5) = 0; "
	follows   = "8 setgroups(0, []) = 0; 8 setgid(5) = 0; 8 setuid(5) = 0; "
	refused   = "7 setuid(5) = -1 EAGAIN (Try again) (INJECTED); "
	ends      = "7 exit_group(0) = ?"
)

var cases = []struct {
	name, log, findings string
	complete            bool
}{
	{"a thread follows after more work", newThread + drops + `8 read(0, "", 1) = 0; ` + follows + ends, "", true},
	{"a thread was already ending", newThread + drops + "8 madvise(0x1, 1, MADV_DONTNEED) = 0; 8 exit(0) = ?; " + ends, "", true},
	{"a thread ended before the drop", newThread + "8 +++ exited with 0 +++; " + drops + ends, "", true},
	{"exec ends the other threads", newThread + drops + `8 +++ exited with 0 +++; 7 execve("/b", [], 0x1) = 0; ` + ends, "", true},
	{"one thread acts for a user", newThread + drops + follows + "8 setfsuid(5) = 5; " + ends, "", true},
	{"the log ends between two threads' calls", newThread + "8 gettid() = 8; " + drops, "", false},
	{"the log ends later", newThread + "8 gettid() = 8; " + drops + `7 read(0, "", 1) = 0`, "threads-disagree root-thread", false},
	{"a thread keeps its groups", newThread + "7 setgroups(1, [5]) = 0; 7 setgid(5) = 0; 8 setgid(5) = 0; 7 setuid(5) = 0; 8 setuid(5) = 0; " + ends, "threads-disagree", true},
	{"only a thread drops", newThread + follows + ends, "threads-disagree root-thread", true},
	{"a failure is noticed", refused + "7 exit_group(1) = ?", "", true},
	{"a failure is ignored", refused + ends, "failed-call", true},
	{"and the daemon is stopped", refused + "7 --- SIGTERM {} ---; 7 +++ killed by SIGTERM +++", "failed-call", true},
	{"a failure is mended", refused + drops + ends, "", true},
	{"-1 for what is right already", "7 setresuid(-1, -1, -1) = 0; " + drops + ends, "", true},
	{"a child inherits a sound drop", drops + "7 fork() = 8; 8 exit_group(0) = ?; " + ends, "", true},
	{"a number is used again", "7 fork() = 8; " + follows + "8 exit_group(0) = ?; 7 fork() = 8; 8 getuid() = 0; 8 exit_group(0) = ?; " + ends, "", true},
	{"root has fewer capabilities there", "7 capget({version=3, pid=0}, {effective=1<<CAP_SETGID|1<<CAP_SETUID, permitted=1<<CAP_SETGID|1<<CAP_SETUID, inheritable=0}) = 0; " + drops + ends, "", true},
	{"an older strace", "7 prctl(PR_SET_KEEPCAPS, 1) = 0; " + drops + "7 capset({_LINUX_CAPABILITY_VERSION_3, 0}, {CAP_KILL, CAP_KILL, 0}) = 0; " + ends, "", true},
	{"one mistake among many changes", strings.Repeat(toggles, 99) + "7 setresgid(-1, 4000000000, -1) = 0; " + strings.Repeat(toggles, 99) + drops + ends, "id-overflow", true},
	{"setgroups among many changes", strings.Repeat(toggles, 99) + "7 setgroups(0, []) = 0; " + strings.Repeat(toggles, 99) + "7 setgid(5) = 0; 7 setuid(5) = 0; " + ends, "", true},
}

const toggles = "7 setresuid(-1, 9, -1) = 0; 7 setresuid(-1, 0, -1) = 0; "

func lines(log string) string { return strings.ReplaceAll(log, "; ", "\n") }

func TestLog(t *testing.T) {
	for _, tt := range cases {
		r, err := Log(strings.NewReader(lines(begins+tt.log)), model.Root())
		if err != nil {
			t.Fatal(err)
		}
		var ids []string
		for _, s := range r.stories {
			for _, f := range s.findings {
				ids = append(ids, f.ID)
			}
		}
		if strings.Join(ids, " ") != tt.findings || r.Complete() != tt.complete || r.mismatches != 0 {
			t.Errorf("%s: want %q, got\n%s", tt.name, tt.findings, r.Text())
		}
	}
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }

// In each log, n is the round and n+1 a new number.
func TestMemoryDoesNotGrowWithTheLog(t *testing.T) {
	for name, round := range map[string]string{
		"workers, each another user": "7 fork() = %[2]d; %[2]d setuid(%[2]d) = 0; %[2]d +++ exited with 0 +++; ",
		"a line of descent":          "%[1]d setgid(%[1]d) = 0; %[1]d fork() = %[2]d; %[1]d +++ exited with 0 +++; ",
		"changes and mismatches":     "7 setresuid(-1, %[1]d, -1) = 0; 7 geteuid() = %[2]d; 7 setresuid(-1, 0, -1) = 0; ",
		"threads":                    "7 clone(flags=CLONE_THREAD) = %[2]d; %[2]d setuid(%[1]d) = 0; %[2]d +++ exited with 0 +++; ",
	} {
		var heap []int64
		const rounds = 3000
		n, rest := 7, strings.NewReader(lines(begins))
		log := readerFunc(func(p []byte) (int, error) {
			if rest.Len() > 0 {
				return rest.Read(p)
			}
			if n%rounds == 0 {
				var stats runtime.MemStats
				runtime.GC()
				runtime.ReadMemStats(&stats)
				heap = append(heap, int64(stats.HeapAlloc))
				if len(heap) == 2 {
					return 0, io.EOF
				}
			}
			rest.Reset(lines(fmt.Sprintf(round, n, n+1)))
			n++
			return rest.Read(p)
		})
		if _, err := Log(log, model.Root()); err != nil || heap[1]-heap[0] > 16*rounds {
			t.Errorf("%s: the heap was %d: %v", name, heap, err)
		}
	}
}

// FuzzLog demands a report that can be shown, whatever the log holds.
func FuzzLog(f *testing.F) {
	for _, tt := range cases {
		if len(tt.log) < 1000 {
			f.Add(begins + tt.log)
		}
	}
	f.Add(`fork() = 8; [pid 8] execve("\33" <pid changed to 7 ...>; [pid 7] <... execve resumed>) = 0; [pid 9] setuid(1) = 0; exit(0) = ?`)
	f.Fuzz(checkReport)
}

func checkReport(t *testing.T, log string) {
	r, err := Log(strings.NewReader(lines(log)), model.Root())
	if err != nil {
		return
	}
	text := r.Text()
	_, err = json.Marshal(r)
	if err != nil || len(r.stories) == 0 || strings.ContainsFunc(text, func(c rune) bool { return c != '\n' && unicode.IsControl(c) }) ||
		!r.Complete() && strings.HasSuffix(text, "no findings\n") {
		t.Fatalf("%v\n%s\n%q", err, lines(log), text)
	}
}

// Whole lines in an impossible order reach states that a fuzzer is slow to find.
func TestLinesInAnyOrder(t *testing.T) {
	events := []string{
		"fork() = N", "clone(flags=CLONE_THREAD) = N", "fork( <unfinished ...>", "<... fork resumed>) = N", "strace: Process N attached",
		`execve("/a") = 0`, `execve("/a" <pid changed to N ...>`, "<... execve resumed>) = 0", "+++ superseded by execve in pid N +++",
		"setuid(N) = 0", "setresuid(-1, N, -1) = 0", "setresuid(-1, 0, -1) = 0", "setgid(N) = -1 EPERM (No)", "geteuid() = N",
		"unshare(CLONE_NEWUSER) = 0", "exit(0) = ?", "exit_group(0) = ?", "+++ exited with 0 +++",
	}
	random := rand.New(rand.NewPCG(1, 2))
	for range 2000 {
		var log string
		for range random.IntN(14) {
			log += []string{"", "7 ", "8 ", "9 "}[random.IntN(4)]
			log += strings.Replace(events[random.IntN(len(events))], " N", fmt.Sprint(" ", 7+random.IntN(3)), 1) + "; "
		}
		checkReport(t, strings.ReplaceAll(log, "(N)", "(5)"))
	}
}
