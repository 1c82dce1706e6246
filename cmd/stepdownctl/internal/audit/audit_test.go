package audit

import (
	"encoding/json"
	"fmt"
	"io/fs"
	"strings"
	"syscall"
	"testing"
	"testing/fstest"

	"github.com/stepdown-project/stepdown/creds/model"
)

// status returns the file of a soundly dropped thread, with some lines replaced.
func status(changes ...string) *fstest.MapFile {
	const none = "0000000000000000"
	lines := map[string]string{
		"Name": "app", "State": "S", "Tgid": "7", "Pid": "7", "Threads": "1", "Uid": "9 9 9 9", "Gid": "9 9 9 9", "Groups": "9",
		"CapInh": none, "CapPrm": none, "CapEff": none, "CapBnd": none, "CapAmb": none, "NoNewPrivs": "1",
	}
	for _, change := range changes {
		key, value, _ := strings.Cut(change, "=")
		lines[key] = value
		if value == "" {
			delete(lines, key)
		}
	}
	var data []byte
	for key, value := range lines {
		data = fmt.Appendf(data, "%s:\t%s\n", key, value)
	}
	return &fstest.MapFile{Data: data}
}

// process returns a /proc where process 7 has a thread for each list of changes.
func process(threads ...[]string) fstest.MapFS {
	proc := fstest.MapFS{"self/uid_map": {Data: []byte("0 0 4294967295\n")}}
	for i, changes := range threads {
		proc[fmt.Sprintf("7/task/%d/status", 7+i)] = status(append(changes, fmt.Sprint("Pid=", 7+i), fmt.Sprint("Threads=", len(threads)))...)
	}
	proc["7/status"] = proc["7/task/7/status"]
	return proc
}

func auditOne(t *testing.T, proc fs.FS) Process {
	t.Helper()
	processes, err := Auditor{Proc: proc, RootGroups: []model.GID{0, 4, 6}}.Named([]int{7})
	if err != nil {
		t.Fatal(err)
	}
	return processes[0]
}

func findingIDs(p Process) string {
	var ids []string
	for _, f := range p.findings {
		ids = append(ids, f.ID)
	}
	return strings.Join(ids, " ")
}

const root, setUID = "Uid=0 0 0 0", "CapPrm=0000000000000080"

func TestJudgement(t *testing.T) {
	for _, tt := range []struct {
		threads [][]string
		want    string
		unsafe  bool
	}{
		{[][]string{{}, {}}, "", false},
		{[][]string{{root, "Gid=0 0 0 0", setUID}}, "", false},
		{[][]string{{"Uid=0 9 9 9"}}, "real-uid", true},
		{[][]string{{"Uid=9 9 0 9"}}, "saved-uid", true},
		{[][]string{{"Uid=9 9 9 0"}}, "fs-uid", true},
		{[][]string{{setUID}}, "dangerous-capability", true},
		{[][]string{{"CapPrm=0000000000200000"}}, "dangerous-capability", true},
		{[][]string{{"CapPrm=0000000000000400"}}, "", false},
		{[][]string{{"Gid=9 9 0 9"}}, "root-gid", false},
		{[][]string{{"Gid=9 9 9 0"}}, "root-gid", false},
		{[][]string{{"Groups=0 9"}}, "root-groups", false},
		{[][]string{{"Groups=4 6 9"}}, "root-groups", false},
		{[][]string{{"Groups=4 9"}}, "", false},
		{[][]string{{}, {"Groups=8"}}, "threads-disagree", true},
		{[][]string{{}, {"NoNewPrivs=0"}}, "threads-disagree", true},
		{[][]string{{}, {}, {"Uid=9 9 0 9"}}, "threads-disagree saved-uid", true},
		{[][]string{{root}, {}}, "threads-disagree root-thread", true},
		{[][]string{{root}, {"Uid=0 0 0 9"}}, "threads-disagree", false},
		{[][]string{{root, "State=Z"}, {}}, "", false},
	} {
		if p := auditOne(t, process(tt.threads...)); findingIDs(p) != tt.want || p.Unsafe() != tt.unsafe {
			t.Errorf("%+v: unsafe is %v for\n%s", tt, p.Unsafe(), p.Text())
		}
	}
}

func TestCapabilitiesInAnotherUserNamespace(t *testing.T) {
	for _, tt := range []struct {
		ours, theirs string
		unsafe       bool
	}{
		{"0 0 4294967295\n", "0 9 1\n1 100000 65536\n", false},
		{"0 0 4294967295\n", "", false},
		{"0 0 4294967295\n", "0 9 1\n1 0 1\n", true},
		{"0 0 4294967295\n", "0 9\n", true},
		{"0 100000 65536\n", "0 100000 65536\n", true},
		{"0 100000 65536\n", "0 4294967295 4294967295\n", true},
	} {
		proc := process([]string{setUID})
		proc["self/uid_map"], proc["7/uid_map"] = &fstest.MapFile{Data: []byte(tt.ours)}, &fstest.MapFile{Data: []byte(tt.theirs)}
		if p := auditOne(t, proc); p.Unsafe() != tt.unsafe {
			t.Errorf("%+v:\n%s", tt, p.Text())
		}
	}
}

// hooked lets a test fail, or act on, each open.
type hooked struct {
	files fstest.MapFS
	hook  func(name string) error
}

func (h hooked) Open(name string) (fs.File, error) {
	if err := h.hook(name); err != nil {
		return nil, err
	}
	return h.files.Open(name)
}

func TestDropInProgressIsNotReported(t *testing.T) {
	proc, looks := process([]string{}, []string{root}), 0
	p := auditOne(t, hooked{proc, func(name string) error {
		if name == "7/status" {
			if looks++; looks == 2 {
				proc["7/task/8/status"] = status("Pid=8", "Threads=2")
			}
		}
		return nil
	}})
	if p.Unsafe() {
		t.Error(p.Text())
	}
}

func TestAllPassesOverWhatVanishesOrIsHidden(t *testing.T) {
	proc := process([]string{"Uid=9 9 0 9"}, []string{root})
	proc["1/status"], proc["2/status"], proc["3/status"] = status(), status(), status()
	proc["4/status"], proc["5/status"], proc["6/status"] = status("State=Z", "Uid=0 9 9 9"), status(), status("Threads=2")
	failures := map[string]error{
		"1/status": syscall.ENOENT, "2/status": syscall.ESRCH, "3/status": syscall.EPERM, "7/task/8/status": syscall.ESRCH,
	}
	flagged, hidden, err := Auditor{Proc: hooked{proc, func(name string) error { return failures[name] }}}.All()
	if err != nil || hidden != 1 || len(flagged) != 1 || flagged[0].Line() != "7 (app) uid 9: saved uid is 0\n" {
		t.Errorf("got %v, %d hidden, %v", flagged, hidden, err)
	}
}

func TestWhatCannotBeReadIsNoCleanBill(t *testing.T) {
	for want, proc := range map[string]fstest.MapFS{
		"/proc shows none": {},
		"no Uid line":      process([]string{}, []string{"Uid="}),
	} {
		if _, _, err := (Auditor{Proc: proc}).All(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	processes, err := Auditor{Proc: process([]string{})}.Named([]int{5, 7})
	if len(processes) != 1 || err == nil || err.Error() != "cannot audit 5: no such process" {
		t.Errorf("got %v, %v", processes, err)
	}
}

func TestNamesAreInert(t *testing.T) {
	p := auditOne(t, process([]string{"Name=\x1b[2J\r\xff\u202e"}))
	data, err := json.Marshal(p)
	var decoded processJSON
	if err != nil || json.Unmarshal(data, &decoded) != nil {
		t.Fatalf("%s: %v", data, err)
	}
	for _, text := range []string{p.Text(), p.Line(), decoded.Name} {
		if !strings.Contains(text, `\x1b[2J\r\xff\u202e`) {
			t.Errorf("%q", text)
		}
	}
}

func TestSeccomp(t *testing.T) {
	for want, threads := range map[string][][]string{
		"none":    {{"Seccomp=0", "Name=Seccomp:\t2"}},
		"strict":  {{"Seccomp=1"}},
		"filter":  {{"Seccomp=2"}, {"Seccomp=2"}},
		"mixed":   {{"Seccomp=2"}, {"Seccomp=0"}, {"Seccomp=2"}},
		"unknown": {{}},
	} {
		p := auditOne(t, process(threads...))
		data, err := json.Marshal(p)
		if err != nil || p.Unsafe() || !strings.Contains(p.Text(), "seccomp         "+want+"\n") || !strings.Contains(string(data), `"seccomp":"`+want+`"`) {
			t.Errorf("want %s: %v\n%s%s", want, err, p.Text(), data)
		}
	}
}

func TestNoNewPrivs(t *testing.T) {
	for value, want := range map[string]string{"1": "true", "0": "false", "": "unknown"} {
		text := auditOne(t, process([]string{"NoNewPrivs=" + value})).Text()
		if !strings.Contains(text, "no_new_privs  "+want) || strings.Contains(text, "note: no_new_privs") != (value == "0") {
			t.Errorf("with %q:\n%s", value, text)
		}
	}
}
