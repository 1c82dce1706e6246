package service

import (
	"bytes"
	"encoding/binary"
	"runtime"
	"strings"

	"golang.org/x/sys/unix"
)

// A header is the start of a program file. It is empty if that cannot be read,
// which does not stop a binary from running.
type header []byte

func readHeader(path string) header { return readAt(path, 0, 256) } // as much as the kernel looks at

func readAt(path string, offset int64, size int) []byte {
	// A #! line could name a device, and opening one may act.
	var st unix.Stat_t
	if unix.Stat(path, &st) != nil || st.Mode&unix.S_IFMT != unix.S_IFREG {
		return nil
	}
	fd, err := unix.Open(path, unix.O_RDONLY|unix.O_NONBLOCK|unix.O_NOCTTY|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil
	}
	defer unix.Close(fd) //nolint:errcheck // read only
	buf := make([]byte, size)
	n, _ := unix.Pread(fd, buf, offset)
	return buf[:max(n, 0)]
}

func (h header) isText() bool { return bytes.IndexByte(h, 0) < 0 }

// shebang splits a #! line as the kernel does: a carriage return is no blank.
func (h header) shebang() (interpreter, argument string) {
	line, ok := bytes.CutPrefix(h, []byte("#!"))
	if !ok {
		return "", ""
	}
	line, _, _ = bytes.Cut(line, []byte("\n"))
	text := strings.Trim(string(line), " \t")
	if i := strings.IndexAny(text, " \t"); i >= 0 {
		return text[:i], strings.TrimLeft(text[i:], " \t")
	}
	return text, ""
}

func (h header) isELF() bool { return len(h) >= 64 && string(h[:4]) == "\x7fELF" }

func (h header) order() binary.ByteOrder {
	if h[5] == 2 {
		return binary.BigEndian
	}
	return binary.LittleEndian
}

// machine returns an ELF file's architecture by Go's name for it.
func (h header) machine() string {
	switch h.order().Uint16(h[18:]) {
	case unix.EM_386:
		return "386"
	case unix.EM_X86_64:
		return "amd64"
	case unix.EM_ARM:
		return "arm"
	case unix.EM_AARCH64:
		return "arm64"
	case unix.EM_PPC64:
		return "ppc64le"
	case unix.EM_S390:
		return "s390x"
	case unix.EM_RISCV:
		return "riscv64"
	case unix.EM_LOONGARCH:
		return "loong64"
	}
	return "another architecture"
}

// foreign reports whether this kernel would need an emulator for an ELF file.
func (h header) foreign() bool { return family(h.machine()) != family(runtime.GOARCH) }

// family gives one name to a 64-bit architecture and the 32-bit one that it runs.
func family(arch string) string {
	switch arch {
	case "386":
		return "amd64"
	case "arm":
		return "arm64"
	}
	return arch
}

// loader returns the dynamic loader that an ELF file names, or "".
func (h header) loader(path string) string {
	const interp = 3 // PT_INTERP
	order := h.order()
	word := func(b []byte, at32, at64 int) int64 {
		if h[4] == 1 {
			return int64(order.Uint32(b[at32:]))
		}
		return int64(order.Uint64(b[at64:]))
	}
	sizeAt := 54
	if h[4] == 1 {
		sizeAt = 42
	}
	size, count := int64(order.Uint16(h[sizeAt:])), int64(order.Uint16(h[sizeAt+2:]))
	for i := range min(count, 64) {
		entry := readAt(path, word(h, 28, 32)+i*size, 16)
		if len(entry) == 16 && order.Uint32(entry) == interp {
			name, _, _ := bytes.Cut(readAt(path, word(entry, 4, 8), unix.PathMax), []byte{0})
			return string(name)
		}
	}
	return ""
}
