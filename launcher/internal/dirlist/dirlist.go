// Package dirlist reads the names in a directory. It stands in for os.ReadDir, whose
// entries and their sort would add 12 KB to the launcher.
package dirlist

import (
	"os"
	"slices"

	"golang.org/x/sys/unix"
)

// Names returns a directory's names, sorted byte by byte. With an error it returns
// those that it read before.
func Names(folder string) ([]string, error) {
	// os.OpenFile would start the runtime's poller, which takes descriptors.
	const flags = unix.O_RDONLY | unix.O_DIRECTORY | unix.O_CLOEXEC
	fd, err := unix.Open(folder, flags, 0)
	for err == unix.EINTR {
		fd, err = unix.Open(folder, flags, 0)
	}
	if err != nil {
		return nil, &os.PathError{Op: "open", Path: folder, Err: err}
	}
	dir := os.NewFile(uintptr(fd), folder)
	names, err := dir.Readdirnames(0)
	_ = dir.Close() // it was only read
	slices.Sort(names)
	return names, err
}
