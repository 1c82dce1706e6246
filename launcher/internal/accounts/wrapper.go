package accounts

import (
	"cmp"
	"errors"
	"fmt"
	"hash/fnv"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/pathwalk"
)

const wrapperName = "libnss_wrapper.so"

func wrapperPatterns() []string {
	return []string{"/usr/lib/*-linux-*/" + wrapperName, "/usr/lib64/" + wrapperName, "/usr/lib/" + wrapperName, "/usr/local/lib/" + wrapperName}
}

// wrap makes edited copies of the files, and returns the variables with which
// libnss_wrapper answers a program's lookups from them.
func (c *Change) wrap() (env []string, err error) {
	library := c.system.wrapper()
	if library == "" {
		return nil, errors.New("there is no " + wrapperName)
	}
	passwd, group, err := c.system.read()
	if err != nil {
		return nil, err
	}
	now := Change{want: c.want, system: c.system}
	if err := now.decide(passwd, group); err != nil {
		return nil, err
	}
	passwd = wellFormed(passwd.with(now.user), 7, idField, gidField)
	group = wellFormed(group.with(now.group), 4, idField)

	// The name follows from the content, so a second start finds its copies made
	// and another service's are never changed.
	sum := fnv.New64a()
	_, _ = sum.Write([]byte(passwd + group)) // a hash never fails
	for _, parent := range c.system.scratch {
		dir := fmt.Sprintf("%s/stepdown-accounts-%d-%016x", parent, os.Geteuid(), sum.Sum64())
		err = c.system.writeCopies(dir, passwd, group)
		if err == nil {
			return []string{"LD_PRELOAD=" + library, "NSS_WRAPPER_PASSWD=" + dir + "/passwd", "NSS_WRAPPER_GROUP=" + dir + "/group"}, nil
		}
	}
	return nil, fmt.Errorf("no copy can be kept in %s (%w)", strings.Join(c.system.scratch, ", "), err)
}

// wrapper returns what to preload, or "".
func (s system) wrapper() string {
	for _, pattern := range s.wrappers {
		found, _ := filepath.Glob(pattern) // ours are well formed
		switch {
		case len(found) == 1:
			return found[0]
		case len(found) > 1:
			return wrapperName // the loader knows which architecture it needs
		}
	}
	return ""
}

// wellFormed keeps the entries with sound numbers, and gives each the right count
// of fields. libnss_wrapper gives up on a whole file for one line that glibc
// would skip or complete.
func wellFormed(t table, count int, numbers ...int) table {
	var b strings.Builder
	for _, e := range t.entries() {
		sound := true
		for _, field := range numbers {
			_, ok := e.number(field)
			sound = sound && ok
		}
		if sound {
			fields := make([]string, count)
			copy(fields, strings.Split(strings.TrimSpace(e.line), ":"))
			b.WriteString(strings.Join(fields, ":") + "\n")
		}
	}
	return table(b.String())
}

// writeCopies works through a descriptor for dir, which must be ours alone:
// anyone may have made that name in a directory such as /tmp.
func (s system) writeCopies(dir string, passwd, group table) error {
	if err := s.trust.CheckSymlinks(pathwalk.Look(dir)); err != nil {
		return err
	}
	if err := mkdirForAll(dir); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	if err := s.trust.CheckName(pathwalk.Look(dir)); err != nil {
		return fmt.Errorf("someone other than root could replace %s: %w", dir, err)
	}
	fd, err := unix.Open(dir, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_NOFOLLOW|unix.O_CLOEXEC, 0)
	if err != nil {
		return &fs.PathError{Op: "open", Path: dir, Err: err}
	}
	defer unix.Close(fd) //nolint:errcheck // read only
	var st unix.Stat_t
	if err := unix.Fstat(fd, &st); err != nil {
		return &fs.PathError{Op: "stat", Path: dir, Err: err}
	}
	if st.Uid != uint32(os.Geteuid()) || st.Mode&0o777 != 0o755 {
		return fmt.Errorf("%s has another owner or mode than we gave it", dir)
	}
	if err := cmp.Or(writeCopy(fd, "passwd", passwd), writeCopy(fd, "group", group)); err != nil {
		return &fs.PathError{Op: "write", Path: dir, Err: err}
	}
	return nil
}

func writeCopy(dir int, name string, text table) error {
	if fd, err := unix.Openat(dir, name, unix.O_RDONLY|unix.O_NOFOLLOW|unix.O_NONBLOCK|unix.O_CLOEXEC, 0); err == nil {
		f := os.NewFile(uintptr(fd), name)
		now, err := readOpen(f)
		_ = f.Close() // read only
		if err == nil && now == text {
			return nil
		}
	}
	draft := name + "+" + strconv.Itoa(os.Getpid())
	fd, err := unix.Openat(dir, draft, unix.O_WRONLY|unix.O_CREAT|unix.O_TRUNC|unix.O_NOFOLLOW|unix.O_CLOEXEC, 0o644)
	if err != nil {
		return err
	}
	f := os.NewFile(uintptr(fd), draft)
	_, err = f.WriteString(string(text))
	err = cmp.Or(err, f.Chmod(0o644), f.Close())
	if err == nil {
		err = unix.Renameat(dir, draft, dir, name)
	}
	if err != nil {
		_ = unix.Unlinkat(dir, draft, 0) // the first error is the one to report
	}
	return err
}

// mkdirForAll makes a directory that all can read. A chmod afterwards could reach
// another directory, moved to that name in between.
func mkdirForAll(dir string) error {
	defer unix.Umask(unix.Umask(0o022))
	return os.Mkdir(dir, 0o755)
}
