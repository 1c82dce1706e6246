package watch

import (
	"errors"
	"net/netip"
	"os"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/seccomp"
)

// A watcher can let a traced call through, and cannot a trapped one.
func TestTrappingRunsNoRefusedCall(t *testing.T) {
	sandbox := seccomp.Build(seccomp.ABIs(), func(seccomp.ABI) []seccomp.Check {
		return []seccomp.Check{{Call: "ptrace", Code: seccomp.Fail(unix.EPERM)}, {Call: "clone3", Code: seccomp.Fail(unix.ENOSYS)}}
	})
	for _, abi := range seccomp.ABIs() {
		for call, want := range map[string]uint32{
			"ptrace": unix.SECCOMP_RET_TRAP | trapMark | uint32(unix.EPERM), "clone3": unix.SECCOMP_RET_ALLOW, "openat": unix.SECCOMP_RET_ALLOW,
		} {
			if got := Trapping(sandbox).Verdict(abi.Arch, abi.Number(call)); got != want {
				t.Errorf("%s on %#x: got %#x, want %#x", call, abi.Arch, got, want)
			}
		}
	}
}

func TestFilterLetsAServersCommonCallsRun(t *testing.T) {
	filter := Filter()
	for _, abi := range seccomp.ABIs() {
		for _, tt := range []struct {
			call  string
			args  []uint64
			stops bool
		}{
			{"openat", nil, true},
			{"close", nil, false},
			{"epoll_pwait", nil, false},
			{"sendto", []uint64{3, 1, 1, 0, 0}, false},
			{"sendto", []uint64{3, 1, 1, 0, 1 << 32}, true},
			{"ioctl", []uint64{3, uint64(commonIoctls()[0])}, false},
			{"ioctl", []uint64{3, unix.TIOCGPTPEER}, true},
		} {
			if stops := filter.Verdict(abi.Arch, abi.Number(tt.call), tt.args...) == unix.SECCOMP_RET_TRACE|traceMark; stops != tt.stops {
				t.Errorf("%s%v on %#x: stops is %v", tt.call, tt.args, abi.Arch, stops)
			}
		}
	}
}

func TestEachDecodedCallHasANumber(t *testing.T) {
	i386 := seccomp.ABIsOf("386")[1] // which has all the old calls
	for call := range decoders {
		if i386.Number(call) == 0 {
			t.Error(call)
		}
	}
}

func TestEachEndChecksTheOther(t *testing.T) {
	for _, tt := range []struct {
		name     string
		admitted bool
		owner    int
		want     error
	}{
		{"both are known", true, os.Getpid(), nil},
		{"the client is a stranger", false, os.Getpid(), ErrGone},
		{"a stranger has the name", true, os.Getpid() + 1, ErrGone},
	} {
		socket, name, err := Listen()
		if err != nil {
			t.Fatal(err)
		}
		server, ended := &Server{Admit: func(unix.Ucred) bool { return tt.admitted }}, make(chan error)
		go func() { ended <- server.Serve(socket) }()
		if got := (Address{Socket: name, Owner: tt.owner}).Ping(time.Minute); got != tt.want {
			t.Errorf("%s: got %v, want %v", tt.name, got, tt.want)
		}
		if err := unix.Shutdown(socket, unix.SHUT_RDWR); err != nil {
			t.Fatal(err)
		}
		if err := <-ended; !errors.Is(err, unix.EINVAL) {
			t.Errorf("Serve ended with %v", err)
		}
		_ = unix.Close(socket) // all has been answered
	}
}

// The bytes are the service's.
func FuzzParseAddress(f *testing.F) {
	for _, seed := range []string{"", "\x01\x00", "\x01\x00\x00a\x00b", "\x01\x00/run/a\x00b", "\x02\x00\x00\x50\x7f\x00\x00\x01", "\x0a\x00\x00\x50"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, sockaddr []byte) {
		name, endpoint := parseAddress(sockaddr)
		if len(name) > len(sockaddr) || (name != "" && endpoint != netip.AddrPort{}) {
			t.Errorf("%q gives %q and %v", sockaddr, name, endpoint)
		}
	})
}
