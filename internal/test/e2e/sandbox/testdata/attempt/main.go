// Attempt tries things that a sandbox may refuse, and prints each argument with
// "ok" or the name of the errno.
//
//	attempt VERB[:OBJECT]...
//	attempt with_key:NAME COMMAND...    runs a command with a key in a new session keyring
package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strconv"
	"strings"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

func main() {
	if name, ok := strings.CutPrefix(os.Args[1], "with_key:"); ok {
		panic(execWithKey(name, os.Args[2:]))
	}
	for _, arg := range os.Args[1:] {
		verb, object, _ := strings.Cut(arg, ":")
		err := verbs[verb](object)
		if errno, ok := errors.AsType[syscall.Errno](err); ok {
			fmt.Println(arg, unix.ErrnoName(errno))
		} else if err != nil {
			fmt.Println(arg, err)
		} else {
			fmt.Println(arg, "ok")
		}
	}
}

var verbs = map[string]func(object string) error{
	"read":     open(unix.O_RDONLY),
	"write":    open(unix.O_WRONLY | unix.O_CREAT | unix.O_APPEND),
	"rewrite":  open(unix.O_WRONLY | unix.O_CREAT | unix.O_TRUNC),
	"empty":    open(unix.O_RDONLY | unix.O_TRUNC),
	"truncate": func(file string) error { return os.Truncate(file, 0) },
	"remove":   os.Remove,
	"chmod":    func(file string) error { return os.Chmod(file, 0o666) },
	"stat":     func(file string) error { _, err := os.Stat(file); return err },
	"mkdir":    func(file string) error { return os.Mkdir(file, 0o755) },
	"mknod":    func(file string) error { return unix.Mknod(file, unix.S_IFCHR|0o600, int(unix.Mkdev(1, 3))) },
	"move":     func(files string) error { from, to, _ := strings.Cut(files, ":"); return os.Rename(from, to) },
	"link":     func(files string) error { from, to, _ := strings.Cut(files, ":"); return os.Link(from, to) },
	"run":      func(file string) error { return exec.Command(file).Run() },
	"signal":   func(pid string) error { return unix.Kill(number(pid), 0) },
	"spy":      func(pid string) error { _, err := os.Readlink("/proc/" + pid + "/fd/1"); return err },

	"bind":     socket(unix.AF_INET, unix.SOCK_STREAM, 0, unix.Bind),
	"connect":  socket(unix.AF_INET, unix.SOCK_STREAM, 0, unix.Connect),
	"mptcp":    socket(unix.AF_INET, unix.SOCK_STREAM, unix.IPPROTO_MPTCP, unix.Connect),
	"udp":      socket(unix.AF_INET, unix.SOCK_DGRAM, 0, unix.Connect),
	"bind_udp": socket(unix.AF_INET, unix.SOCK_DGRAM, 0, unix.Bind),
	"send":     socket(unix.AF_INET, unix.SOCK_DGRAM, 0, func(fd int, to unix.Sockaddr) error { return unix.Sendto(fd, []byte("x"), 0, to) }),
	"unix":     socket(unix.AF_UNIX, unix.SOCK_STREAM, 0, unix.Connect),
	"listen":   socket(unix.AF_INET, unix.SOCK_STREAM, 0, func(fd int, _ unix.Sockaddr) error { return unix.Listen(fd, 1) }),
	"fastopen": socket(unix.AF_INET, unix.SOCK_STREAM, 0, func(fd int, to unix.Sockaddr) error { return unix.Sendto(fd, []byte("x"), unix.MSG_FASTOPEN, to) }),
	// On 386, x/sys makes its sockets with socketcall.
	"socketcall": func(string) error {
		_, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM, unix.IPPROTO_MPTCP)
		return err
	},
	"accept": func(fd string) error {
		client, _, err := unix.Accept(number(fd))
		if err == nil {
			_, err = unix.Write(client, []byte("hello\n"))
		}
		return err
	},
	// serve leaves a child that holds listening sockets, and ends with the PID namespace.
	"serve": serve,

	"clone":     start(syscall.SysProcAttr{Cloneflags: unix.CLONE_NEWUSER}),
	"unshare":   start(syscall.SysProcAttr{Unshareflags: unix.CLONE_NEWUSER}),
	"ptrace":    trace,
	"open_tree": func(string) error { _, err := unix.OpenTree(unix.AT_FDCWD, "/", unix.OPEN_TREE_CLOEXEC); return err },
	"adjtimex":  func(string) error { _, err := unix.Adjtimex(new(unix.Timex)); return err }, // which only reads
	"add_key": func(string) error {
		_, err := unix.AddKey("user", "own", []byte("x"), unix.KEY_SPEC_THREAD_KEYRING)
		return err
	},
	"find_key": func(name string) error {
		_, err := unix.KeyctlSearch(unix.KEY_SPEC_SESSION_KEYRING, "user", name, 0)
		return err
	},
	// There is no descriptor -1, so this is EBADF unless a filter refuses the request.
	"type":  func(string) error { return unix.IoctlSetInt(-1, unix.TIOCSTI, 0) },
	"memfd": func(string) error { _, err := unix.MemfdCreate("x", unix.MFD_CLOEXEC); return err },
	"io_uring": func(string) error {
		var params [120]byte
		_, _, errno := unix.Syscall(unix.SYS_IO_URING_SETUP, 1, uintptr(unsafe.Pointer(&params)), 0)
		return failure(errno)
	},
	// reach makes one call of a group with arguments that mean nothing, and succeeds
	// if the kernel gets to say so.
	"reach": func(group string) error {
		const bad = ^uintptr(0)
		if _, _, errno := unix.Syscall6(samples[group], bad, bad, bad, bad, bad, bad); errno == unix.EPERM {
			return errno
		}
		return nil
	},
}

var samples = map[string]uintptr{
	"mount": unix.SYS_MOUNT, "namespaces": unix.SYS_SETNS, "modules": unix.SYS_DELETE_MODULE, "debug": unix.SYS_PTRACE,
	"bpf": unix.SYS_BPF, "io_uring": unix.SYS_IO_URING_SETUP, "keyring": unix.SYS_KEYCTL, "clock": unix.SYS_CLOCK_SETTIME,
	"reboot": unix.SYS_REBOOT, "obsolete": unix.SYS_ACCT,
}

func number(s string) int {
	n, err := strconv.Atoi(s)
	if err != nil {
		panic(err)
	}
	return n
}

func failure(errno syscall.Errno) error {
	if errno == 0 {
		return nil
	}
	return errno
}

func open(flags int) func(string) error {
	return func(file string) error {
		_, err := unix.Open(file, flags|unix.O_CLOEXEC, 0o644)
		return err
	}
}

// address reads a port on loopback, or a Unix socket's name.
func address(object string) (family int, _ unix.Sockaddr) {
	if port, err := strconv.Atoi(object); err == nil {
		return unix.AF_INET, &unix.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}, Port: port}
	}
	return unix.AF_UNIX, &unix.SockaddrUnix{Name: object}
}

func socket(family, kind, protocol uintptr, use func(int, unix.Sockaddr) error) func(string) error {
	return func(object string) error {
		fd, _, errno := unix.Syscall(unix.SYS_SOCKET, family, kind|unix.SOCK_CLOEXEC, protocol)
		if errno != 0 {
			return errno
		}
		_, to := address(object)
		return errors.Join(use(int(fd), to), unix.Close(int(fd)))
	}
}

func serve(objects string) error {
	for object := range strings.SplitSeq(objects, ",") {
		family, at := address(object)
		fd, err := unix.Socket(family, unix.SOCK_STREAM, 0)
		if err = errors.Join(err, unix.Bind(fd, at), unix.Listen(fd, 64)); err != nil {
			return err
		}
	}
	holder := exec.Command("sleep", "600")
	return holder.Start()
}

func start(attr syscall.SysProcAttr) func(string) error {
	return func(string) error {
		cmd := exec.Command("/bin/true")
		cmd.SysProcAttr = &attr
		return cmd.Run()
	}
}

func trace(string) error {
	runtime.LockOSThread()
	cmd := exec.Command("/bin/true")
	cmd.SysProcAttr = &syscall.SysProcAttr{Ptrace: true}
	if err := cmd.Start(); err != nil {
		return err
	}
	return cmd.Process.Kill()
}

func execWithKey(name string, command []string) error {
	runtime.LockOSThread()
	_, joined := unix.KeyctlInt(unix.KEYCTL_JOIN_SESSION_KEYRING, 0, 0, 0, 0)
	file, found := exec.LookPath(command[0])
	if err := errors.Join(joined, found); err != nil {
		return err
	}
	if _, err := unix.AddKey("user", name, []byte("x"), unix.KEY_SPEC_SESSION_KEYRING); err != nil {
		return err
	}
	return syscall.Exec(file, command, os.Environ())
}
