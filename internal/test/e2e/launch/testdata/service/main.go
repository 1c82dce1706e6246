// Service reports what a program finds after the launch.
package main

import (
	"fmt"
	"io"
	"log"
	"net"
	"os"
	"os/exec"
	"runtime"
	"strconv"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"
)

func init() { runtime.LockOSThread() }

func main() {
	switch args := os.Args[2:]; os.Args[1] {
	case "who":
		groups, _ := os.Getgroups()
		fmt.Println(os.Getuid(), os.Getgid(), groups, os.Getenv("HOME"))
	case "sockets":
		sockets()
	case "bind":
		_, err := net.Listen(args[0], args[1])
		fmt.Println(err)
	case "hold": // bind, then wait for the end of input
		_, err := net.Listen(args[0], args[1])
		fmt.Println(err)
		_, _ = os.Stdin.Read(make([]byte, 1))
	case "connect":
		_, err := net.Dial(args[0], args[1])
		fmt.Println(err)
	case "on-socket":
		runOnSocket(args)
	case "relink": // link and unlink, until the end of input
		go func() {
			_, _ = os.Stdin.Read(make([]byte, 1))
			os.Exit(0)
		}()
		for {
			_, _ = os.Link(args[0], args[1]), os.Remove(args[1])
		}
	case "type":
		typeIntoTerminal()
	case "pdeathsig":
		var sig int32
		_, _, _ = unix.RawSyscall(unix.SYS_PRCTL, unix.PR_GET_PDEATHSIG, uintptr(unsafe.Pointer(&sig)), 0)
		fmt.Println(sig)
	}
}

func sockets() {
	count, _ := strconv.Atoi(os.Getenv("LISTEN_FDS"))
	fmt.Println("own pid:", os.Getenv("LISTEN_PID") == strconv.Itoa(os.Getpid()))
	names := strings.Split(os.Getenv("LISTEN_FDNAMES"), ":")
	for i := range count {
		file := os.NewFile(uintptr(3+i), "")
		if listening, _ := unix.GetsockoptInt(3+i, unix.SOL_SOCKET, unix.SO_ACCEPTCONN); listening == 1 {
			l, _ := net.FileListener(file)
			fmt.Println(names[i], l.Addr().Network(), l.Addr())
		} else if c, err := net.FilePacketConn(file); err == nil {
			fmt.Println(names[i], c.LocalAddr().Network(), c.LocalAddr())
		} else {
			fmt.Println(names[i], "no socket")
		}
	}
}

// runOnSocket gives a command a socket for its output, as the journal does.
func runOnSocket(command []string) {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		log.Fatal(err)
	}
	ours, theirs := os.NewFile(uintptr(pair[0]), ""), os.NewFile(uintptr(pair[1]), "")
	cmd := exec.Command(command[0], command[1:]...)
	cmd.Stdout, cmd.Stderr = theirs, os.Stderr
	if err := cmd.Run(); err != nil {
		log.Fatal(err)
	}
	_ = theirs.Close()
	_, _ = io.Copy(os.Stdout, ours)
}

// typeIntoTerminal asks on a descriptor that does not exist, so that nothing is
// typed: EPERM is the filter's answer, and any other the kernel's.
func typeIntoTerminal() {
	try := func(trap uintptr, request uint64) bool {
		_, _, errno := unix.RawSyscall(trap, 999, uintptr(request), 0)
		return errno == unix.EPERM
	}
	refused := []bool{try(unix.SYS_IOCTL, unix.TIOCSTI), try(unix.SYS_IOCTL, unix.TIOCLINUX), try(unix.SYS_IOCTL, 1<<32|unix.TIOCSTI)}
	x32 := refused[0]
	if runtime.GOARCH == "amd64" {
		x32 = try(0x40000000|514, unix.TIOCSTI)
	}
	_, err := unix.IoctlGetWinsize(1, unix.TIOCGWINSZ)
	fmt.Println("refused:", append(refused, x32), "other ioctls:", err)
}
