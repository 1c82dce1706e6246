package supervise

import (
	"bufio"
	"net/http"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"
)

// Whatever the service sends, systemd hears only the fields that we mean to relay.
func FuzzNotifyMessage(f *testing.F) {
	for _, seed := range []string{
		"READY=1\nSTATUS=up", "ERRNO=1\rMAINPID=5", "STATUS=\xff\x00NOTIFYACCESS=all", "MAINPIDFD=1\nFDSTORE=1",
		"EXTEND_TIMEOUT_USEC=4503599627370495", "FDSTOREREMOVE=1\nFDNAME=a",
	} {
		f.Add(seed, uint8(running))
		f.Add(seed, uint8(starting))
	}
	allowed := strings.Fields(`STATUS READY RELOADING MONOTONIC_USEC STOPPING WATCHDOG WATCHDOG_USEC EXTEND_TIMEOUT_USEC
		ERRNO BUSERROR VARLINKERROR EXIT_STATUS RESTART_RESET FDSTORE FDSTOREREMOVE FDNAME FDPOLL`)
	f.Fuzz(func(t *testing.T, message string, in uint8) {
		r := rigIn(t, state(in)%done)
		before, deadline := r.state, r.deadline
		r.calls = nil
		r.heard(message, nil)
		for _, sent := range r.calls {
			if strings.HasPrefix(sent, "remove ") {
				continue
			}
			for line := range strings.FieldsFuncSeq(sent, func(r rune) bool { return r == '\n' || r == '\r' || r == 0 }) {
				key, _, _ := strings.Cut(line, "=")
				if !slices.Contains(allowed, key) || (key == "STATUS" && !utf8.ValidString(line)) {
					t.Errorf("systemd got %q", line)
				}
			}
		}
		becameReady := before == starting && r.state == running && strings.Contains(message, "READY=1")
		if !becameReady && (r.state != before || r.deadline.Before(deadline)) {
			t.Errorf("state %d until %s became %d until %s", before, deadline, r.state, r.deadline)
		}
	})
}

// A verdict never changes with what arrives later, and is net/http's where that
// has one.
func FuzzHTTPHead(f *testing.F) {
	for _, seed := range []string{
		"HTTP/1.1 200 OK\r\n\r\n", "HTTP/1.1 103 Early\r\nLink: x\r\n\r\nHTTP/1.1 503 Busy\r\n\r\n", "HTTP/1.0 101\n\n", "SSH-2.0\n",
	} {
		f.Add(seed, uint(17))
	}
	f.Fuzz(func(t *testing.T, reply string, cut uint) {
		got := finalStatus(reply)
		if early := finalStatus(reply[:cut%uint(len(reply)+1)]); early != 0 && early != got {
			t.Errorf("%d became %d", early, got)
		}
		for reader := bufio.NewReader(strings.NewReader(reply)); ; {
			response, err := http.ReadResponse(reader, nil)
			if err != nil || response.StatusCode < 100 {
				return
			}
			if code := response.StatusCode; code >= 200 || code == 101 {
				if got != code {
					t.Errorf("got %d, and net/http %d", got, code)
				}
				return
			}
		}
	})
}
