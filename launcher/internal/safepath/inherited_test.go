package safepath

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

func TestOnlyAnInheritedPipeIsRead(t *testing.T) {
	for flags, want := range map[int]string{0: "text <nil>", unix.O_NONBLOCK: "text <nil>", unix.O_CLOEXEC: "no such file"} {
		var pipe [2]int
		if err := unix.Pipe2(pipe[:], flags); err != nil {
			t.Fatal(err)
		}
		written := make(chan error)
		go func() {
			_, err := unix.Write(pipe[1], []byte("text"))
			written <- errors.Join(err, unix.Close(pipe[1]))
		}()
		file, err := Trust{Unprivileged: true}.ReadFile("/dev/fd/"+strconv.Itoa(pipe[0]), 10)
		if got := fmt.Sprint(string(file.Data), " ", err); !strings.Contains(got, want) {
			t.Errorf("flags %#x: got %s", flags, got)
		}
		if err := errors.Join(<-written, unix.Close(pipe[0])); err != nil {
			t.Fatal(err)
		}
	}
}
