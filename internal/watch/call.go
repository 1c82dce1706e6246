package watch

import (
	"net/netip"
	"slices"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/pathwalk"
	"github.com/stepdown-project/stepdown/internal/seccomp"
)

// A Call is a system call that has returned. Its methods read the caller's memory, so
// only the Handler may use them.
type Call struct {
	Thread Thread
	Name   string // "" for one that no filter of ours names
	Args   [6]uint64
	Result int64
	Errno  unix.Errno // 0 if it succeeded
	// Trapped says that the filter given to Trapping has refused it. Args is then unknown.
	Trapped bool
	// ShowNext is for the Handler to set. It is then told of the thread's next call,
	// whatever that is.
	ShowNext bool

	arch, number uint32
	wanted       bool // by the Handler
	// See Server.KeepsPrograms.
	program    Attempt
	programErr error
}

// An Act is a kind of thing that a sandbox can refuse.
type Act uint8

// These have a Path.
const (
	Read         Act = iota + 1 // open a file or a directory to read it
	Write                       // open a file to write it, or truncate it
	Create                      // open a file that is made if it is missing
	Make                        // make an entry in a directory
	Remove                      // remove one, or rename it
	Link                        // make a hard link to a file, from anywhere
	MakeDevice                  // make a device node
	Execute                     // exec a file
	Control                     // make an ioctl, which matters if IsDevice
	OpenTerminal                // fail to open the other end of a new one
	BindUnix                    // make a socket's file
	ConnectUnix                 // connect or send to one
)

// These have an Address, or as their Path the name of an abstract socket, or a Target.
const (
	BindTCP Act = iota + ConnectUnix + 1
	ConnectTCP
	BindUDP
	ConnectUDP // or send
	BindAbstract
	ConnectAbstract
	Signal
)

// An Attempt is one thing that a call has asked for. A rename is two.
type Attempt struct {
	Act Act
	// Path is absolute. It may hold symlinks and "..", until Resolve.
	Path string
	// These two are for an open, whatever else it asks.
	Reads   bool
	Appends bool
	Address netip.AddrPort
	Target  int // a process, or a negative process group

	thread   Thread // which /proc/self stands for; 0 if Path is resolved
	noFollow bool
}

// Resolve returns the Path as the call understood it, with no symlink left. It can
// wait for a file system that hangs.
func (a Attempt) Resolve() string {
	if a.thread == 0 {
		return a.Path
	}
	walk := pathwalk.Walk(a.Path, pathwalk.Options{NoFollow: a.noFollow, PID: int(a.thread)})
	walk.Close()
	return walk.Path()
}

// IsDevice reports whether the Path leads to one. It can wait as Resolve can.
func (a Attempt) IsDevice() bool {
	var st unix.Stat_t
	return unix.Stat(a.Path, &st) == nil && isDevice(st.Mode)
}

// Attempts returns what the call has asked for that Landlock can refuse. It looks up no path.
func (c *Call) Attempts() ([]Attempt, error) {
	decode := decoders[c.Name]
	if decode == nil || c.Trapped || c.Errno == unix.EFAULT {
		return nil, nil
	}
	return decode(c)
}

type decoder func(*Call) ([]Attempt, error)

var decoders = map[string]decoder{
	"open":    func(c *Call) ([]Attempt, error) { return c.open(plain(0), c.Args[1]) },
	"creat":   func(c *Call) ([]Attempt, error) { return c.open(plain(0), unix.O_WRONLY|unix.O_CREAT) },
	"openat":  func(c *Call) ([]Attempt, error) { return c.open(at(0), c.Args[2]) },
	"openat2": (*Call).openat2,
	"ioctl":   (*Call).ioctl,

	"execve": (*Call).exec, "execveat": (*Call).exec,
	"truncate": one(Write, plain(0)), "truncate64": one(Write, plain(0)),
	"mkdir": one(Make, plain(0)), "mkdirat": one(Make, at(0)),
	"symlink": one(Make, plain(1)), "symlinkat": one(Make, at(1)),
	"mknod": mknod(plain(0)), "mknodat": mknod(at(0)),
	"unlink": one(Remove, plain(0)), "unlinkat": one(Remove, at(0)), "rmdir": one(Remove, plain(0)),
	"link": move(Link, plain(0), plain(1)), "linkat": move(Link, at(0), at(2)),
	"rename": move(Remove, plain(0), plain(1)), "renameat": move(Remove, at(0), at(2)), "renameat2": move(Remove, at(0), at(2)),

	"bind":    func(c *Call) ([]Attempt, error) { return c.socket(c.Args[1], c.Args[2], 0) },
	"connect": func(c *Call) ([]Attempt, error) { return c.socket(c.Args[1], c.Args[2], 0) },
	"sendto":  func(c *Call) ([]Attempt, error) { return c.socket(c.Args[4], c.Args[5], c.Args[3]) },
	"sendmsg": func(c *Call) ([]Attempt, error) { return c.message(c.Args[2]) },
	// It fails only if its first message does.
	"sendmmsg": func(c *Call) ([]Attempt, error) { return c.message(c.Args[3]) },

	"kill": signal, "tkill": signal, "tgkill": signal, "rt_sigqueueinfo": signal, "rt_tgsigqueueinfo": signal,
	"pidfd_send_signal": signalByDescriptor,
}

func signal(c *Call) ([]Attempt, error) {
	return []Attempt{{Act: Signal, Target: int(int32(c.Args[0]))}}, nil
}

func signalByDescriptor(c *Call) ([]Attempt, error) {
	target := c.Thread.number("fdinfo/"+strconv.Itoa(int(int32(c.Args[0]))), "Pid")
	if target <= 0 {
		return nil, nil
	}
	return []Attempt{{Act: Signal, Target: target}}, nil
}

func newCall(thread Thread, info syscallInfo) *Call {
	c := &Call{Thread: thread, arch: info.arch, number: uint32(info.words[0]), Args: [6]uint64(info.words[1:])}
	c.Name = abiOf(c.arch).Name(c.number)
	if c.wordSize() == 4 {
		for i, arg := range c.Args {
			c.Args[i] = uint64(uint32(arg))
		}
	}
	if c.Name == "socketcall" {
		c.unwrapSocketcall()
	}
	return c
}

func abiOf(arch uint32) seccomp.ABI {
	abis := seccomp.ABIs()
	i := slices.IndexFunc(abis, func(abi seccomp.ABI) bool { return abi.Arch == arch })
	return abis[max(i, 0)] // Filter fails the calls of any other
}

func (c *Call) wordSize() int {
	const is64Bit = 1 << 31 // __AUDIT_ARCH_64BIT
	if c.arch&is64Bit != 0 {
		return 8
	}
	return 4
}

// CloneFlags returns the flags of clone, clone3 or unshare.
func (c *Call) CloneFlags() uint64 {
	switch c.Name {
	case "clone":
		return c.Args[abiOf(c.arch).CloneFlags()] &^ unix.CSIGNAL
	case "clone3":
		if words, err := c.Thread.words(c.Args[0], 1, 8); err == nil {
			return words[0]
		}
	case "unshare":
		return c.Args[0]
	}
	return 0
}
