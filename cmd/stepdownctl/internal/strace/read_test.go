package strace

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
)

func brief(e Event) string {
	switch e.Kind {
	case Signal:
		return fmt.Sprint(e.PID, " got ", e.Name)
	case Exit:
		return fmt.Sprint(e.PID, " exit ", e.Name, e.Status)
	case Garbled:
		return fmt.Sprint(e.PID, " garbled ", e.Name)
	case Named:
		return fmt.Sprint("0 is ", e.PID)
	}
	text := fmt.Sprintf("%d %s%v=%s%s", e.PID, e.Name, e.Args, e.Result, e.Errno)
	if e.Child != 0 {
		text += fmt.Sprint(" child ", e.Child)
	}
	if e.Former != 0 {
		text += fmt.Sprint(" was ", e.Former)
	}
	if e.Injected {
		text += " injected"
	}
	return text
}

func events(t testing.TB, log string) (all []Event) {
	t.Helper()
	if err := Read(strings.NewReader(log), func(e Event) { all = append(all, e) }); err != nil {
		t.Fatal(err)
	}
	return all
}

var logs = []struct{ name, log, want string }{
	{"plain", "setuid(5)     = 0\nsetuid(0) = -1 EPERM (Operation not permitted)\n+++ exited with 3 +++\n",
		"0 setuid[5]=0; 0 setuid[0]=-1EPERM; 0 exit 3"},
	{"BOM, CRLF and no last newline", "\ufeff7 setuid(5) = 0\r\n7 +++ killed by SIGSEGV (core dumped) +++", "7 setuid[5]=0; 7 exit SIGSEGV0"},
	{"every prefix", "7<a b> 04:55:27 (+     0.000338) [  59] [00007f44135fdad7] setuid(5) = 0 <0.000019>\n" +
		"7     1700000000.123456 setuid(6) = 0\n[pid     7] 04:55:27.1 setuid(7) = 0\n     0.000100 setuid(8) = 0\n1700000000 setuid(9) = 0",
		"7 setuid[5]=0; 7 setuid[6]=0; 7 setuid[7]=0; 7 setuid[8]=0; 7 setuid[9]=0"},
	{"halves", "7 wait4(-1,  <unfinished ...>\n8 --- SIGTERM {si_signo=SIGTERM} ---\n7 <... wait4 resumed>NULL, 0) = 8",
		"8 got SIGTERM; 7 wait4[-1 NULL 0]=8"},
	{"killed inside a call", "7 read(0,  <unfinished ...>\n8 pause( <unfinished ...>\n7 <... read resumed> <unfinished ...>) = ?\n8 +++ killed by SIGKILL +++",
		"7 read[0]=?; 8 pause[]=?; 8 exit SIGKILL0"},
	{"restarted", "7 clone(flags=SIGCHLD) = ? ERESTARTNOINTR (To be restarted)", "7 clone[flags=SIGCHLD]=?ERESTARTNOINTR"},
	{"injected", "setuid(5) = -1 EAGAIN (Resource temporarily unavailable) (INJECTED)", "0 setuid[5]=-1EAGAIN injected"},
	{"children before their parents return",
		"7 vfork( <unfinished ...>\n8 fork() = 9\n9 setuid(9) = 0\n8 +++ exited with 0 +++\n7 <... vfork resumed>) = 8",
		"7 vfork[]=8 child 8; 8 fork[]=9 child 9; 9 setuid[9]=0; 8 exit 0"},
	{"two parents at once",
		"7 getuid() = 0\n8 fork( <unfinished ...>\n7 fork( <unfinished ...>\n10 setuid(1) = 0\n9 setuid(2) = 0\n7 <... fork resumed>) = 9\n8 <... fork resumed>) = 10",
		"7 getuid[]=0; 7 fork[]=9 child 9; 9 setuid[2]=0; 8 fork[]=10 child 10; 10 setuid[1]=0"},
	{"a parent that never returns", "7 fork( <unfinished ...>\n8 setuid(1) = 0", "7 fork[]=?; 8 setuid[1]=0"},
	{"another PID namespace", "7 fork() = 2 /* 9 in strace's PID NS */", "7 fork[]=2 child 9"},
	{"exec by a thread",
		"7 pause( <unfinished ...>\n8 execve(\"/a\" <pid changed to 7 ...>\n7 +++ superseded by execve in pid 8 +++\n7 <... execve resumed>) = 0",
		`7 pause[]=?; 7 execve["/a"]=0 was 8`},
	{"exec by a thread, cut into", "8 execve(\"/a\" <unfinished ...>\n7 +++ superseded by execve in pid 8 +++\n7 <... execve resumed>) = ?",
		`7 execve["/a"]=0 was 8`},
	{"standard error",
		"clone(flags=SIGCHLDstrace: Process 8 attached\n, tls=0) = 8\n[pid 8] setuid(1) = 0\nhalf a line[pid 7] exit_group(0) = ?\n[pid 7] +++ exited with 0 +++\nsetgid(2) = 0",
		"0 clone[flags=SIGCHLD tls=0]=8 child 8; 8 setuid[1]=0; 0 is 7; 7 exit_group[0]=?; 7 exit 0; 8 setgid[2]=0"},
	{"standard error with -q", "vfork( <unfinished ...>\n[pid 8] setuid(1) = 0\n[pid 7] <... vfork resumed>) = 8",
		"0 is 7; 7 vfork[]=8 child 8; 8 setuid[1]=0"},
	{"a daemon that shows itself only when alone", "fork() = 8\n+++ exited with 0 +++\nsetuid(1) = 0", "0 fork[]=8 child 8; 0 exit 0; 8 setuid[1]=0"},
	{"attached", "strace: Process 7 attached\nsetuid(1) = 0\nread(0,  <detached ...>", "7 setuid[1]=0; 7 read[0]=?"},
	{"the program's output", "hello\nsetuid(5) failed: no\nStarting (pid 7): setuid(5) = 0\n% time     seconds", "0 setuid[5]=0"},
	{"output between two halves", "[pid 7] setuid(5 <unfinished ...>\nmain()\n[pid 7] <... setuid resumed>) = 0", "7 garbled main; 7 setuid[5]=0"},
	{"coloured", "\x1b[2m[pid 7]\x1b[0m \x1b[33msetuid\x1b[0m(\x1b[1;35m5\x1b[0m) \x1b[0m=\x1b[0m \x1b[32m0\x1b[0m\r\n\x1b[m7 +++ exited with 0 +++\x1b[0m",
		"7 setuid[5]=0; 7 exit 0"},
	{"named arguments", "7 setgroups(size=1, list=[5]) = 0\n7 getresuid(ruid= <unfinished ...>\n7 <... getresuid resumed>[1], euid=[2], suid=[3]) = 0\n" +
		"7 clone3(cl_args={flags=CLONE_VM}, size=88) = 8\n7 clone(child_stack=NULL, flags=SIGCHLD) = 9\n7 execve(\"a=b\") = 0",
		`7 setgroups[1 [5]]=0; 7 getresuid[[1] [2] [3]]=0; 7 clone3[{flags=CLONE_VM} 88]=8 child 8; 7 clone[child_stack=NULL flags=SIGCHLD]=9 child 9; 7 execve["a=b"]=0`},
	{"cut at both ends", "7 <... setuid resumed>) = 0\n7 setgid(1) = -1 EP\n7 setresuid(1, ", "7 garbled setuid; 7 garbled setgid; 7 garbled setresuid"},
}

func TestRead(t *testing.T) {
	for _, tt := range logs {
		var got []string
		for _, e := range events(t, tt.log) {
			got = append(got, brief(e))
		}
		if got := strings.Join(got, "; "); got != tt.want {
			t.Errorf("%s:\n got %s\nwant %s", tt.name, got, tt.want)
		}
	}
}

func TestEndlessLine(t *testing.T) {
	all := events(t, `write(1, "`+strings.Repeat("x", 2*maxLine)+"\") = 1\nsetuid(5) = 0\n")
	if len(all) != 2 || all[0].Kind != Garbled || brief(all[1]) != "0 setuid[5]=0" || all[1].Line != 2 {
		t.Errorf("got %d events", len(all))
	}
}

func TestReadError(t *testing.T) {
	if err := Read(iotest.ErrReader(io.ErrClosedPipe), func(Event) {}); !errors.Is(err, io.ErrClosedPipe) {
		t.Error(err)
	}
}

const oddCall = `call(AT_FDCWD</a, b)[>, "x\", \76\0011\x41\n)", 3</dev/null<char 1:3>>, 4<UNIX-STREAM:[1->2,"/a]>"]>, "cut"..., ` +
	`{port=htons(80), caps=1<<CAP_KILL|1<<CAP_CHOWN, list=[1, 2, ...]}, 0x8 /* A, B) */, O_RDWR|O_CREAT) = 5</a\76b\"c>(deleted) <0.1>`

func TestValues(t *testing.T) {
	e := events(t, oddCall)[0]
	text, _ := e.Arg(1).Text()
	_, whole := e.Arg(4).Text()
	port, _ := e.Arg(5).Field("port").Items()[0].Int()
	raw, _ := e.Arg(6).Int()
	fd, _ := e.Result.Int()
	got := []string{
		e.Arg(0).Path(), text, e.Arg(2).Path(), e.Arg(3).Path(), e.Result.Path(), e.Arg(1).Path() + e.Arg(5).Path() + string(e.Arg(8)),
		fmt.Sprint(len(e.Args), whole, port, raw, fd, e.Arg(7).Flags()),
		fmt.Sprint(e.Arg(5).Field("caps").Flags(), e.Arg(5).Field("list").Items(), e.Arg(6).Flags()),
	}
	want := []string{
		"/a, b)[", "x\", >\x011A\n)", "/dev/null", `UNIX-STREAM:[1->2,"/a]>"]`, `/a>b"c`, "",
		"8 false 80 8 5 [O_RDWR O_CREAT]", "[1<<CAP_KILL 1<<CAP_CHOWN] [1 2 ...] [0x8]",
	}
	if !slices.Equal(got, want) {
		t.Errorf("\n got %q\nwant %q", got, want)
	}
}

// FuzzRead demands that any text can be read and decoded, and that the kind of
// line ending makes no difference.
func FuzzRead(f *testing.F) {
	f.Add(oddCall)
	for _, tt := range logs {
		f.Add(tt.log)
	}
	f.Fuzz(func(t *testing.T, log string) {
		all := events(t, log)
		for _, e := range all {
			for _, v := range append(e.Args, e.Result, e.CloneFlags()) {
				v.Int()
				v.Flags()
				v.Field("flags")
				if text, _ := v.Text(); len(text) > len(v) || len(v.Path()) > len(v) {
					t.Errorf("%q grows when decoded", v)
				}
			}
		}
		dos := events(t, strings.ReplaceAll(log, "\n", "\r\n"))
		if !slices.EqualFunc(all, dos, func(a, b Event) bool { return brief(a) == brief(b) }) {
			t.Errorf("with LF: %v\nwith CRLF: %v", all, dos)
		}
	})
}
