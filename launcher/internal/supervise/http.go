package supervise

import (
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

const (
	maxReply = 64 << 10
	// Reading on for this long after the status spares the server a reset connection.
	lingerTime = 10 * time.Millisecond
)

var errNotHTTP = errors.New("the answer is not HTTP")

// request returns the probe's GET. A fragment is the client's own affair, and
// Host may not be empty (RFC 9110, sections 7.1 and 4.2.1).
func (p *Probe) request() string {
	host := strings.TrimPrefix(p.Address.String(), "http://")
	if end := strings.IndexAny(host, "/?#"); end >= 0 {
		host = host[:end]
	}
	if p.Address.Host == "" {
		host = "localhost" + host
	}
	target, _, _ := strings.Cut(p.Address.Path, "#")
	return "GET " + target + " HTTP/1.1\r\nHost: " + host + "\r\nUser-Agent: stepdown\r\nConnection: close\r\n\r\n"
}

// get passes 200 to 399, as Kubernetes does.
func (p *Probe) get(fd int, deadline time.Time) error {
	if err := unix.Sendmsg(fd, []byte(p.request()), nil, nil, unix.MSG_NOSIGNAL); err != nil {
		return os.NewSyscallError("sendmsg", err)
	}
	reply, err := readReply(fd, deadline)
	switch status := finalStatus(reply); {
	case status >= 200 && status <= 399:
		return nil
	case status > 0:
		return fmt.Errorf("HTTP status %d", status)
	case reply == "" && err != nil:
		return err
	case status == 0 && strings.HasPrefix(reply, "HTTP/"):
		return errors.New("the answer's headers do not end")
	}
	return errNotHTTP
}

// readReply reads until the status is known, and a moment longer.
func readReply(fd int, deadline time.Time) (string, error) {
	var reply strings.Builder
	buf := make([]byte, 4096)
	for known := false; reply.Len() < maxReply; {
		if err := await(fd, unix.POLLIN, deadline); err != nil {
			return reply.String(), err
		}
		n, _ := unix.Read(fd, buf) // a reset ends the reply, as a close does
		if n <= 0 {
			break
		}
		reply.Write(buf[:n])
		if !known && finalStatus(reply.String()) != 0 {
			known, deadline = true, earliest(deadline, time.Now().Add(lingerTime))
		}
	}
	return reply.String(), nil
}

// finalStatus returns the status of a reply that begins so, once its headers have
// ended: 0 if more has to be read, and -1 if it is not HTTP. It passes over interim
// responses such as 103 (RFC 9110, section 15.2). After 101, what follows is another protocol.
func finalStatus(reply string) int {
	status := 0 // of the response whose headers are being read
	for line := range strings.Lines(reply) {
		switch {
		case !strings.HasSuffix(line, "\n"):
			return 0
		case status == 0:
			status = statusIn(line)
			if status < 0 {
				return status
			}
		case line != "\n" && line != "\r\n":
		case status >= 200 || status == 101:
			return status
		default:
			status = 0
		}
	}
	return 0
}

// statusIn returns -1 for anything but a status line.
func statusIn(line string) int {
	words := strings.Fields(line)
	if len(words) < 2 || !strings.HasPrefix(words[0], "HTTP/") || len(words[1]) != 3 {
		return -1
	}
	status, err := strconv.Atoi(words[1])
	if err != nil || status < 100 {
		return -1
	}
	return status
}
