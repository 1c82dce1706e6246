package learn

import (
	"bytes"
	"debug/elf"
	"io"
	"os"
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// programFiles returns a program, and the files that the kernel runs for it without
// a call of its own: its #! interpreters and its loader.
func programFiles(file, cwd string) (files []string) {
	const most = 8 // the kernel follows fewer
	for file != "" && len(files) < most && !slices.Contains(files, file) && !isNameless(file) {
		files = append(files, file)
		file = interpreter(file)
		if file != "" && !path.IsAbs(file) {
			file = cwd + "/" + file
		}
		file = realPath(file)
	}
	return files
}

// interpreter reads a file that the service may have written, and may have replaced
// with a symlink to a device, whose opening could act. So it looks before it opens.
func interpreter(name string) string {
	handle, err := os.OpenFile(name, unix.O_PATH, 0)
	if err != nil {
		return ""
	}
	defer handle.Close() //nolint:errcheck // only a handle
	info, err := handle.Stat()
	if err != nil || !info.Mode().IsRegular() {
		return ""
	}
	file, err := os.OpenFile(descriptorPath(handle.Fd()), os.O_RDONLY|unix.O_NONBLOCK, 0)
	if err != nil {
		return ""
	}
	defer file.Close() //nolint:errcheck // it was only read

	start := make([]byte, 256) // as much as the kernel looks at
	n, _ := file.ReadAt(start, 0)
	if line, isScript := bytes.CutPrefix(start[:n], []byte("#!")); isScript {
		text := strings.TrimLeft(string(line), " \t") + "\n"
		return text[:strings.IndexAny(text, " \t\n\x00")]
	}
	return loader(file)
}

func loader(file io.ReaderAt) string {
	defer func() { _ = recover() }() // package elf is not hardened against malformed files
	binary, err := elf.NewFile(file)
	if err != nil {
		return ""
	}
	for _, segment := range binary.Progs {
		if segment.Type == elf.PT_INTERP {
			data, _ := io.ReadAll(io.LimitReader(segment.Open(), unix.PathMax)) // the kernel has just read it
			name, _, _ := strings.Cut(string(data), "\x00")
			return name
		}
	}
	return ""
}
