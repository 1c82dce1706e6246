package watch

import (
	"os"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/procfs"
)

// A Thread is a thread's ID, in the watcher's PID namespace.
type Thread int

func (t Thread) file(name string) string { return "/proc/" + strconv.Itoa(int(t)) + "/" + name }

// Status says who the thread is.
func (t Thread) Status() (procfs.Status, error) {
	data, err := os.ReadFile(t.file("status"))
	if err != nil {
		return procfs.Status{}, err
	}
	return procfs.ParseStatus(data)
}

// Tracer returns the thread that traces this one, or 0. That is the same for all
// threads of one run.
func (t Thread) Tracer() Thread { return Thread(t.number("status", "TracerPid")) }

// number returns a field of a file such as status, or 0.
func (t Thread) number(file, key string) int {
	data, _ := os.ReadFile(t.file(file)) // a thread that has gone has no fields
	_, value, _ := strings.Cut(string(data), "\n"+key+":\t")
	value, _, _ = strings.Cut(value, "\n")
	n, _ := strconv.Atoi(value)
	return n
}

// readlink names the thread's root, its working directory or one of its descriptors.
func (t Thread) readlink(name string) (string, error) {
	target, err := os.Readlink(t.file(name)) //nolint:forbidigo // an entry of /proc
	if os.IsPermission(err) {
		return "", ErrUnreadable
	}
	return target, err
}

// Workdir returns the thread's working directory.
func (t Thread) Workdir() (string, error) { return t.readlink("cwd") }

// Getenv returns a variable that the thread's program was started with, or "".
func (t Thread) Getenv(name string) string {
	data, _ := os.ReadFile(t.file("environ")) // what cannot be read has no variables
	_, value, _ := strings.Cut("\x00"+string(data), "\x00"+name+"=")
	value, _, _ = strings.Cut(value, "\x00")
	return value
}

func descriptor(fd uint64) string { return "fd/" + strconv.Itoa(int(int32(fd))) }

// protocol returns the kernel's name for a socket's protocol, such as "TCPv6".
func (t Thread) protocol(fd uint64) (string, error) {
	name := make([]byte, 32)
	_, err := unix.Getxattr(t.file(descriptor(fd)), "system.sockprotoname", name)
	if err == unix.EACCES {
		return "", ErrUnreadable
	}
	return unix.ByteSliceToString(name), err
}
