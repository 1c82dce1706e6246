package supervise

import (
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func TestRelay(t *testing.T) {
	plain := func(*rig) {}
	for _, c := range []struct {
		policy        func(*rig)
		message, want string
	}{
		{plain, "READY=1\nSTATUS=up\nERRNO=2\n", "READY=1\nSTATUS=up\nERRNO=2"},
		{plain, "RELOADING=1\nMONOTONIC_USEC=5", "RELOADING=1\nMONOTONIC_USEC=5"},
		{plain, "RELOADING=1", "RELOADING=1\nMONOTONIC_USEC=now"},
		{plain, "EXTEND_TIMEOUT_USEC=5", "EXTEND_TIMEOUT_USEC=5"},
		{plain, "STATUS=\x1b[2J\xff", `STATUS=\x1b[2J\xff`},
		{plain, "STOPPING=1", "STOPPING=1"},
		{always, "STOPPING=1", ""},
		{plain, "WATCHDOG=1\nWATCHDOG_USEC=9", "WATCHDOG=1\nWATCHDOG_USEC=9"},
		{healthy, "WATCHDOG=1\nWATCHDOG_USEC=9", ""},
		{healthy, "WATCHDOG=trigger", "WATCHDOG=trigger"},
		{plain, "FDSTORE=1\nFDNAME=a\nFDPOLL=0", "FDSTORE=1\nFDNAME=a\nFDPOLL=0 +fd"},
		{plain, "BUSERROR=a.b\nRESTART_RESET=1", "BUSERROR=a.b\nRESTART_RESET=1"},
		{plain, "BARRIER=1", ""},
		{notifying, "READY=1", "READY=1"},
		{notifying, "READY=0\nRELOADING=1", ""},
		{probed, "READY=1", ""},

		{plain, "MAINPID=5\nNOTIFYACCESS=all\nERRNO=1", "ERRNO=1"},
		{plain, "ERRNO=1\rMAINPID=5", "ERRNO=1"},
		{plain, "ERRNO=1\x00MAINPID=5", ""},
	} {
		t.Run(c.message, func(t *testing.T) {
			r := newRig(t, c.policy)
			r.did("start")
			r.heard(c.message, []int{9})
			if c.want == "" {
				r.did()
			} else {
				r.did(c.want)
			}
		})
	}
}

func TestExtendMovesOurDeadline(t *testing.T) {
	for usec, want := range map[string]time.Duration{
		"120000000": 2 * time.Minute, "1": time.Minute, "-1": time.Minute, "18446744073709551615": time.Minute,
	} {
		starting, stopping := newRig(t, notifying), newRig(t, func(r *rig) { r.StopTimeout = time.Minute })
		stopping.signalled(unix.SIGTERM)
		for _, r := range []*rig{starting, stopping} {
			r.heard("EXTEND_TIMEOUT_USEC="+usec, nil)
			if got := r.sleep(); got != want {
				t.Errorf("%s: the deadline came after %s, want %s", usec, got, want)
			}
		}
	}
	r := newRig(t)
	r.heard("EXTEND_TIMEOUT_USEC=1", nil)
	if !r.wake().IsZero() {
		t.Error("it made a deadline where there was none")
	}
}

func TestStoredDescriptorIsRemovedHereToo(t *testing.T) {
	r := newRig(t)
	r.heard("FDSTOREREMOVE=1\nFDNAME=a", nil)
	r.heard("FDSTOREREMOVE=0\nFDNAME=b", nil)
	r.did("start", "remove a", "FDSTOREREMOVE=1\nFDNAME=a", "FDSTOREREMOVE=0\nFDNAME=b")
}
