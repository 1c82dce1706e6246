package watch

import (
	"errors"
	"path"
	"runtime"
	"strings"

	"golang.org/x/sys/unix"
)

// An operand is where a path is among a call's arguments.
type operand struct {
	index int
	at    bool // the argument before it is the directory that a relative path starts from
}

func plain(index int) operand { return operand{index, false} }

func at(directory int) operand { return operand{directory + 1, true} }

// path returns an Attempt on an operand. An empty path is the descriptor's own file.
func (c *Call) path(act Act, o operand) (Attempt, error) {
	name, err := c.Thread.text(c.Args[o.index])
	if err != nil {
		return Attempt{}, err
	}
	start := "cwd"
	if o.at && int32(c.Args[o.index-1]) != unix.AT_FDCWD {
		start = descriptor(c.Args[o.index-1])
	}
	return c.named(act, start, name)
}

// named does not clean the path: ".." after a symlink leads to its target's parent.
func (c *Call) named(act Act, start, name string) (Attempt, error) {
	if path.IsAbs(name) {
		start = "root"
	}
	from, err := c.Thread.readlink(start)
	if start == "root" && (from == "/" || errors.Is(err, ErrUnreadable)) {
		from, err = "", nil
	} else if !path.IsAbs(name) {
		name = "/" + name
	}
	isEntry := act == Make || act == Remove || act == Link || act == MakeDevice || act == BindUnix
	return Attempt{Act: act, Path: from + name, thread: c.Thread, noFollow: isEntry}, err
}

func one(act Act, o operand) decoder {
	return func(c *Call) ([]Attempt, error) { return alone(c.path(act, o)) }
}

func alone(a Attempt, err error) ([]Attempt, error) {
	if err != nil || !path.IsAbs(a.Path) { // such as a pipe
		return nil, err
	}
	return []Attempt{a}, nil
}

func move(act Act, from, to operand) decoder {
	return func(c *Call) ([]Attempt, error) {
		source, err := c.path(act, from)
		if err != nil {
			return nil, err
		}
		if c.Name == "linkat" && c.Args[4]&unix.AT_SYMLINK_FOLLOW != 0 {
			source.noFollow = false
		}
		target, err := alone(c.path(Make, to))
		if err != nil || !path.IsAbs(source.Path) {
			return target, err
		}
		return append([]Attempt{source}, target...), nil
	}
}

func mknod(o operand) decoder {
	return func(c *Call) ([]Attempt, error) {
		if isDevice(uint32(c.Args[o.index+1])) {
			return alone(c.path(MakeDevice, o))
		}
		return alone(c.path(Make, o))
	}
}

func isDevice(mode uint32) bool {
	return mode&unix.S_IFMT == unix.S_IFCHR || mode&unix.S_IFMT == unix.S_IFBLK
}

var programOperands = map[string]operand{"execve": plain(0), "execveat": at(0)}

func (c *Call) exec() ([]Attempt, error) {
	if c.Errno != 0 {
		return alone(c.path(Execute, programOperands[c.Name]))
	}
	return alone(c.program, c.programErr)
}

// keepProgram notes the path of an exec, which leaves nothing to read. One by way of
// /proc will mean another file afterwards, or none.
func (c *Call) keepProgram() {
	o, isExec := programOperands[c.Name]
	if !isExec {
		return
	}
	c.program, c.programErr = c.path(Execute, o)
	if strings.HasPrefix(c.program.Path, "/proc/") || strings.HasPrefix(c.program.Path, "/dev/fd/") {
		c.program = Attempt{Act: Execute, Path: c.program.Resolve()}
	}
}

func (c *Call) openat2() ([]Attempt, error) {
	how, err := c.Thread.words(c.Args[2], 1, 8)
	if err != nil {
		return nil, err
	}
	return c.open(at(0), how[0])
}

// Unnamed is the last name in the Path of a file that is made with O_TMPFILE.
const Unnamed = "(a file with no name)"

func (c *Call) open(o operand, flags uint64) ([]Attempt, error) {
	const exclusive = unix.O_CREAT | unix.O_EXCL
	act := Read
	switch {
	case flags&unix.O_PATH != 0:
		return nil, nil
	case flags&unix.O_TMPFILE == unix.O_TMPFILE:
		a, err := c.path(Make, o)
		a.Path += "/" + Unnamed
		return alone(a, err)
	case flags&exclusive == exclusive:
		act = Make
	case flags&unix.O_CREAT != 0:
		act = Create
	case flags&(unix.O_ACCMODE|unix.O_TRUNC) != unix.O_RDONLY:
		act = Write
	}
	a, err := c.opened(act)
	if err != nil {
		a, err = c.path(act, o)
	}
	a.Reads, a.Appends = flags&unix.O_ACCMODE != unix.O_WRONLY, flags&unix.O_APPEND != 0
	return alone(a, err)
}

// opened asks the kernel for the name of the descriptor that the call has returned.
func (c *Call) opened(act Act) (Attempt, error) {
	if c.Errno != 0 {
		return Attempt{}, c.Errno
	}
	file, err := c.Thread.readlink(descriptor(uint64(c.Result)))
	return Attempt{Act: act, Path: file}, err
}

// Named returns the path of an open as the service wrote it, or "".
func (c *Call) Named() string {
	var name string
	switch c.Name {
	case "open", "creat":
		name, _ = c.Thread.text(c.Args[0])
	case "openat", "openat2":
		name, _ = c.Thread.text(c.Args[1])
	}
	return name
}

// commonIoctls returns the requests that servers make on each connection or file:
// FIONREAD, FIONBIO, FIONCLEX, FIOCLEX and FIOASYNC. Landlock allows all but the
// first on any device.
func commonIoctls() []uint32 {
	if runtime.GOARCH == "ppc64le" {
		return []uint32{0x4004667f, 0x8004667e, 0x20006602, 0x20006601, 0x8004667d}
	}
	return []uint32{0x541b, 0x5421, 0x5450, 0x5451, 0x5452}
}

func (c *Call) ioctl() ([]Attempt, error) {
	if uint32(c.Args[1]) == unix.TIOCGPTPEER { // by which openpty opens the terminal's other end
		if c.Result < 0 {
			return []Attempt{{Act: OpenTerminal, Path: "/dev/pts"}}, nil
		}
		return alone(c.opened(Write))
	}
	file, err := c.Thread.readlink(descriptor(c.Args[0]))
	return alone(Attempt{Act: Control, Path: file}, err)
}
