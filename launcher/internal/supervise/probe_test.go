package supervise

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"net/textproto"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func parseProbe(t *testing.T, url string) (*Probe, error) {
	t.Helper()
	c, err := config.Parse("test", []byte("health.probe = "+strconv.Quote(url)), os.LookupEnv)
	must(t, err)
	return NewProbe(c.Health.Probe)
}

func tryProbe(t *testing.T, url string, timeout time.Duration) error {
	t.Helper()
	p, err := parseProbe(t, url)
	must(t, err)
	return p.try(time.Now().Add(timeout))
}

// serve answers one connection, and leaves it open until the test ends.
func serve(t *testing.T, network, address string, answer func(net.Conn)) string {
	listener, err := net.Listen(network, address)
	must(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		if conn, err := listener.Accept(); err == nil {
			answer(conn)
			<-t.Context().Done()
			_ = conn.Close()
		}
	}()
	return listener.Addr().String()
}

// deafSocket holds a port on which nobody listens.
func deafSocket(t *testing.T) (int, unix.Sockaddr) {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	must(t, err)
	t.Cleanup(func() { _ = unix.Close(fd) })
	must(t, unix.Bind(fd, &unix.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}}))
	address, err := unix.Getsockname(fd)
	must(t, err)
	return fd, address
}

func TestConnectionAndFileProbes(t *testing.T) {
	dir, silent := testenv.Dir(t), func(net.Conn) {}
	_, deaf := deafSocket(t)
	for url, want := range map[string]error{
		"tcp://" + serve(t, "tcp", "127.0.0.1:0", silent):                                           nil,
		"tcp://localhost" + strings.TrimPrefix(serve(t, "tcp", "127.0.0.1:0", silent), "127.0.0.1"): nil,
		"tcp://" + addrPort(deaf).String():                                                          unix.ECONNREFUSED,
		"unix://" + serve(t, "unix", dir+"/s", silent):                                              nil,
		"unix://" + serve(t, "unix", "@"+dir, silent):                                               nil,
		"unix://" + dir + "/missing":                                                                unix.ENOENT,
		"file://" + dir:                                                                             nil,
		"file://" + dir + "/missing":                                                                unix.ENOENT,
	} {
		if got := tryProbe(t, url, time.Minute); !errors.Is(got, want) {
			t.Errorf("%s: %v, want %v", url, got, want)
		}
	}
}

func TestConnectionToItselfIsAMiss(t *testing.T) {
	fd, own := deafSocket(t)
	if err := connect(fd, own, time.Now().Add(time.Minute)); err != unix.ECONNREFUSED {
		t.Errorf("got %v", err)
	}
}

func TestHTTPProbe(t *testing.T) {
	for reply, want := range map[string]string{
		"HTTP/1.1 200 OK\r\n\r\n":        "<nil>",
		"HTTP/1.0 399\n\n":               "<nil>",
		"HTTP/1.1 400 Bad\r\n\r\n":       "HTTP status 400",
		"HTTP/1.1 101 Switching\r\n\r\n": "HTTP status 101",
		"HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\nHTTP/1.1 200 OK\r\n\r\n": "<nil>",
		"HTTP/1.1 100 Continue\n\nHTTP/1.1 103\n\nHTTP/1.1 503 Busy\n\n":        "HTTP status 503",
		"HTTP/1.1 200 OK\r\n" + strings.Repeat("A: b\r\n", maxReply/6):          "the answer's headers do not end",
		"SSH-2.0 200\r\n":            "the answer is not HTTP",
		strings.Repeat("x", 100_000): "the answer is not HTTP",
	} {
		request := make(chan string, 1)
		address := serve(t, "tcp", "127.0.0.1:0", func(conn net.Conn) {
			reader := textproto.NewReader(bufio.NewReader(conn))
			line, _ := reader.ReadLine()
			header, _ := reader.ReadMIMEHeader()
			request <- line + " " + header.Get("Host")
			_, _ = io.WriteString(conn, reply)
		})
		if got := fmt.Sprint(tryProbe(t, "http://"+address+"/up?a=b#part", time.Minute)); got != want {
			t.Errorf("%.20q: %s, want %s", reply, got, want)
		}
		if got := <-request; got != "GET /up?a=b HTTP/1.1 "+address {
			t.Errorf("the request was %q", got)
		}
	}
	if err := tryProbe(t, "http://"+serve(t, "tcp", "127.0.0.1:0", func(net.Conn) {}), 50*time.Millisecond); err != unix.ETIMEDOUT {
		t.Errorf("a silent server: %v", err)
	}
}

func TestHTTPHeadersThatNeverEndAreAMiss(t *testing.T) {
	for name, timeout := range map[string]time.Duration{"stalls": 50 * time.Millisecond, "closes": time.Minute} {
		address := serve(t, "tcp", "127.0.0.1:0", func(conn net.Conn) {
			_, _ = io.WriteString(conn, "HTTP/1.1 200 OK\r\nServer: a\r\n")
			if name == "closes" {
				_ = conn.(*net.TCPConn).CloseWrite()
			}
		})
		if tryProbe(t, "http://"+address, timeout) == nil {
			t.Errorf("a server that %s in its headers has passed", name)
		}
	}
}

func TestHTTPProbeDoesNotFollowAnEndlessBody(t *testing.T) {
	const most = 30_000 // bytes, a millisecond apart
	sent := make(chan int, 1)
	address := serve(t, "tcp", "127.0.0.1:0", func(conn net.Conn) {
		n, err := io.WriteString(conn, "HTTP/1.1 200 OK\r\n\r\n")
		for ; err == nil && n < most; n++ {
			time.Sleep(time.Millisecond)
			_, err = io.WriteString(conn, ".")
		}
		sent <- n
	})
	if err := tryProbe(t, "http://"+address, time.Hour); err != nil || <-sent == most {
		t.Errorf("it failed (%v), or read to the end", err)
	}
}

func TestHostsAreLookedUpInTheFileOnly(t *testing.T) {
	got := lookupHost("127.0.0.2 a DB # c\n#127.0.0.3 db\n::1 db\nbad db\n127.0.0.4 other # db\n", "db")
	if want := []string{"127.0.0.2", "::1"}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	if _, err := parseProbe(t, "tcp://nowhere.invalid:1"); err == nil || !strings.Contains(err.Error(), "/etc/hosts") {
		t.Errorf("an unknown host: %v", err)
	}
}

func TestProbeNameHoldsNoSecret(t *testing.T) {
	p, err := parseProbe(t, "http://127.0.0.1/up?token=hunter2")
	must(t, err)
	if got := p.String() + ", " + testProbe.String(); got != `the probe http://127.0.0.1/up, the probe "check"` {
		t.Error(got)
	}
}

func TestUnknownHostIsReportedWithoutTheToken(t *testing.T) {
	for _, secret := range []string{"?token=hunter2", "#hunter2"} {
		if _, err := parseProbe(t, "http://nowhere.invalid/up"+secret); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Error(err)
		}
	}
}

func TestRequestAlwaysNamesAHost(t *testing.T) {
	for url, want := range map[string]string{"http://:80/": "localhost:80", "http://[::1]": "[::1]", "http://localhost:82?a=/b": "localhost:82", "http://localhost:81/a": "localhost:81"} {
		p, err := parseProbe(t, url)
		must(t, err)
		if !strings.Contains(p.request(), "\r\nHost: "+want+"\r\n") {
			t.Errorf("%s: %q", url, p.request())
		}
	}
}
