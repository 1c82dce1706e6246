// Actor does for the tests what a shell script cannot.
package main

import (
	"fmt"
	"io"
	"log"
	"net"
	"os"
	"os/signal"
	"runtime"
	"strconv"
	"syscall"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"
	"golang.org/x/sys/unix"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func main() {
	runtime.LockOSThread()
	switch args := os.Args[2:]; os.Args[1] {
	case "blocked": // runs a program in which every signal stays pending
		var all unix.Sigset_t
		for i := range all.Val {
			all.Val[i] = ^all.Val[i]
		}
		check(unix.PthreadSigmask(unix.SIG_SETMASK, &all, nil))
		check(syscall.Exec(args[0], args, os.Environ()))
	case "notify": // without a barrier
		notify(args[0])
	case "announce": // and stay: a sender that has been reaped is no longer known as the service's
		for _, message := range args {
			notify(message)
		}
		time.Sleep(time.Hour)
	case "tell": // and wait until it has been heard
		notify(args[0])
		reader, writer, err := os.Pipe()
		check(err)
		notify("BARRIER=1", int(writer.Fd()))
		check(writer.Close())
		_, err = io.ReadAll(reader)
		check(err)
	case "join": // another process group, and stay
		group, err := strconv.Atoi(args[0])
		check(err)
		check(unix.Setpgid(0, group))
		check(os.WriteFile("joined", nil, 0o600))
		time.Sleep(time.Hour)
	case "store":
		store()
	case "hold":
		hold()
	case "daemon":
		notifyingDaemon()
	case "heir": // names a new process by its pidfd, and exits
		pid, err := syscall.ForkExec(args[0], args, &syscall.ProcAttr{Env: os.Environ(), Files: []uintptr{0, 1, 2}})
		check(err)
		pidfd, err := unix.PidfdOpen(pid, 0)
		check(err)
		notify("MAINPIDFD=1\nREADY=1", pidfd)
	case "answer":
		answer()
	case "listen":
		listener, err := net.Listen("tcp", args[0])
		check(err)
		for {
			conn, err := listener.Accept()
			check(err)
			_, _ = conn.Read(make([]byte, 1024))
			_, _ = io.WriteString(conn, "HTTP/1.0 200 OK\r\n\r\n")
			_ = conn.Close()
		}
	case "orphans":
		count, err := strconv.Atoi(args[0])
		check(err)
		for range count / litter {
			var status unix.WaitStatus
			if _, err := unix.Wait4(forkLitter(), &status, 0, nil); err != nil || status != 0 {
				log.Fatal("cannot make orphans: ", status, err)
			}
		}
	default:
		log.Fatal("unknown command")
	}
}

func notify(message string, fds ...int) {
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM, 0)
	check(err)
	check(unix.Sendmsg(fd, []byte(message), unix.UnixRights(fds...), &unix.SockaddrUnix{Name: os.Getenv("NOTIFY_SOCKET")}, 0))
}

// store leaves a file with systemd, or prints the one that it left.
func store() {
	if os.Getenv("LISTEN_PID") == strconv.Itoa(os.Getpid()) {
		text, err := io.ReadAll(io.NewSectionReader(os.NewFile(3, ""), 0, 100))
		check(err)
		fmt.Printf("%s holds %s\n", os.Getenv("LISTEN_FDNAMES"), text)
		return
	}
	fd, err := unix.MemfdCreate("state", 0)
	check(err)
	_, err = unix.Write(fd, []byte("a memory"))
	check(err)
	notify("FDSTORE=1\nFDNAME=state", fd)
	os.Exit(1)
}

// hold leaves a client's connection with systemd and fails. The next run answers
// it, closes it and takes it out of the store.
func hold() {
	if os.Getenv("LISTEN_FDS") != "" {
		_, err := unix.Write(3, []byte("held over"))
		check(err)
		check(unix.Close(3))
		notify("FDSTOREREMOVE=1\nFDNAME=client")
		time.Sleep(time.Hour)
	}
	listener, err := net.ListenUnix("unix", &net.UnixAddr{Name: "s"})
	check(err)
	fmt.Println("up")
	conn, err := listener.AcceptUnix()
	check(err)
	file, err := conn.File()
	check(err)
	notify("FDSTORE=1\nFDNAME=client", int(file.Fd()))
	os.Exit(1)
}

// notifyingDaemon uses go-systemd, as most services in Go do.
func notifyingDaemon() {
	reloads := make(chan os.Signal, 1)
	signal.Notify(reloads, unix.SIGHUP)
	tell := func(message string) {
		if sent, err := daemon.SdNotify(false, message); !sent {
			log.Fatal("not sent: ", err)
		}
	}
	tell(daemon.SdNotifyReady + "\nSTATUS=first")
	for range reloads {
		tell(daemon.SdNotifyReloading + "\n" + daemon.SdNotifyMonotonicUsec())
		tell(daemon.SdNotifyReady + "\nSTATUS=again")
	}
}

// answer serves one client of the passed socket.
func answer() {
	fd, _, err := unix.Accept(3)
	check(err)
	_, err = fmt.Fprintf(os.NewFile(uintptr(fd), ""), "uid %d, socket %s, own %t",
		os.Getuid(), os.Getenv("LISTEN_FDNAMES"), os.Getenv("LISTEN_PID") == strconv.Itoa(os.Getpid()))
	check(err)
}

const litter = 100

// forkLitter starts a child that abandons a litter of its own. The forked
// processes have no runtime, so they call nothing that could need one.
//
//go:nosplit
func forkLitter() int {
	pid, _, _ := syscall.RawSyscall(syscall.SYS_CLONE, uintptr(syscall.SIGCHLD), 0, 0)
	if pid != 0 {
		return int(pid)
	}
	var status syscall.Errno
	for i := 0; i < litter && status == 0; i++ {
		pid, _, status = syscall.RawSyscall(syscall.SYS_CLONE, uintptr(syscall.SIGCHLD), 0, 0)
		if pid == 0 {
			break
		}
	}
	_, _, _ = syscall.RawSyscall(syscall.SYS_EXIT, uintptr(status), 0, 0)
	return 0
}
