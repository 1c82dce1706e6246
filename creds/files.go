package creds

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"os"
	"strings"
	"syscall"

	"github.com/stepdown-project/stepdown/internal/accountfile"
	"github.com/stepdown-project/stepdown/internal/fault"
)

// files is the database in passwd and group. Only an entry that a lookup would
// use is parsed, so a malformed one harms nobody else.
type files struct{ passwdPath, groupPath string }

func systemFiles() files { return files{"/etc/passwd", "/etc/group"} }

func (f files) user(k key) (id Identity, found bool, err error) {
	err = eachEntry(f.passwdPath, func(line string) (done bool, err error) {
		if k.name != "" {
			found = accountfile.Field(line, 0) == k.name
		} else {
			uid, ok := parseID(accountfile.Field(line, 2))
			found = ok && uid == k.id
		}
		if found {
			id, err = parsePasswd(line)
		}
		return found, err
	})
	return id, found, err
}

func (f files) group(name string) (gid GID, found bool, err error) {
	err = eachEntry(f.groupPath, func(line string) (done bool, err error) {
		found = accountfile.Field(line, 0) == name
		if found {
			gid, err = parseGroup(line)
		}
		return found, err
	})
	return gid, found, err
}

func (f files) memberships(user string) (gids []GID, err error) {
	err = eachEntry(f.groupPath, func(line string) (done bool, err error) {
		if !strings.Contains(line, user) || !listsMember(line, user) {
			return false, nil
		}
		gid, err := parseGroup(line)
		gids = append(gids, gid)
		return false, err
	})
	return gids, err
}

// listsMember looks in the fourth field, which a sound entry may lack. If a colon
// is missing or extra, the members could be in any field after the first.
func listsMember(line, user string) bool {
	_, rest, _ := strings.Cut(line, ":")
	colons := strings.Count(rest, ":")
	_, hasGID := parseID(accountfile.Field(rest, 1))
	endsAtGID := colons == 1 && hasGID
	if colons == 2 || endsAtGID {
		rest = accountfile.Field(rest, 2)
	}
	for list := range strings.SplitSeq(rest, ":") {
		for member := range strings.SplitSeq(list, ",") {
			if strings.TrimSpace(member) == user {
				return true
			}
		}
	}
	return false
}

// parsePasswd takes a line that ends anywhere after the gid, as glibc does.
func parsePasswd(line string) (Identity, error) {
	f := strings.Split(line, ":")
	if len(f) < 4 || len(f) > 7 {
		return Identity{}, fmt.Errorf("the entry has %d fields, and should be name:password:uid:gid:comment:home:shell", len(f))
	}
	f = append(f, "", "", "")
	uid, uidOK := parseID(f[2])
	gid, gidOK := parseID(f[3])
	switch {
	case f[0] == "" || strings.Contains(line, "\x00"):
		return Identity{}, errors.New("the entry has no name, or holds a NUL")
	case !uidOK:
		return Identity{}, fmt.Errorf("the uid %q is not a number from 0 to 4294967294", f[2])
	case !gidOK:
		return Identity{}, fmt.Errorf("the gid %q is not a number from 0 to 4294967294", f[3])
	}
	return Identity{UID: UID(uid), GID: GID(gid), Name: f[0], Home: f[5], Shell: f[6]}, nil
}

func parseGroup(line string) (GID, error) {
	f := strings.Split(line, ":")
	if len(f) < 3 || len(f) > 4 {
		return 0, fmt.Errorf("the entry has %d fields, and should be name:password:gid:members", len(f))
	}
	gid, ok := parseID(f[2])
	if !ok {
		return 0, fmt.Errorf("the gid %q is not a number from 0 to 4294967294", f[2])
	}
	return GID(gid), nil
}

// eachEntry calls visit for each line but comments and NIS markers, until it is
// done. A missing file has no entries.
func eachEntry(path string, visit func(line string) (done bool, err error)) error {
	// os.Open would start the runtime's poller, and would hang on a FIFO.
	fd, err := syscall.Open(path, syscall.O_RDONLY|syscall.O_NONBLOCK|syscall.O_NOCTTY|syscall.O_CLOEXEC, 0)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return &fs.PathError{Op: "open", Path: path, Err: err}
	}
	defer syscall.Close(fd) //nolint:errcheck // read only
	var st syscall.Stat_t
	if err := syscall.Fstat(fd, &st); err != nil {
		return os.NewSyscallError("fstat", err)
	}
	const devNull = 1<<8 | 3 // how runtimes mask a file
	kind := st.Mode & syscall.S_IFMT
	masked := kind == syscall.S_IFCHR && st.Rdev == devNull
	if kind != syscall.S_IFREG && !masked {
		return fmt.Errorf("%s is not a regular file", path)
	}

	lines := bufio.NewScanner(descriptor(fd))
	lines.Buffer(make([]byte, min(st.Size+1, 64<<10)), math.MaxInt)
	// After a read error the scanner yields what it has, which may be half a line.
	for number := 1; lines.Scan() && lines.Err() == nil; number++ {
		line := lines.Text()
		if number == 1 {
			line = strings.TrimPrefix(line, "\ufeff") // some editors start a file with this mark
		}
		if !accountfile.IsEntry(line) {
			continue
		}
		if done, err := visit(strings.TrimSpace(line)); err != nil {
			return fault.Hint(fmt.Errorf("%s:%d: %w", path, number, err), "repair that line")
		} else if done {
			return nil
		}
	}
	if err := lines.Err(); err != nil {
		return &fs.PathError{Op: "read", Path: path, Err: err}
	}
	return nil
}

type descriptor int

func (fd descriptor) Read(p []byte) (int, error) {
	n, err := syscall.Read(int(fd), p)
	if n == 0 && err == nil {
		err = io.EOF
	}
	return max(n, 0), err
}
