package main

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

func TestLibrary(t *testing.T) {
	testenv.NeedRoot(t)
	library, dir := testenv.Build(t, "examples/library"), testenv.Dir(t)
	log, symlink, secret := filepath.Join(dir, "log"), filepath.Join(dir, "symlink"), filepath.Join(dir, "secret")
	if err := errors.Join(os.Chown(dir, 1500, 1600), os.WriteFile(secret, []byte("hush"), 0o600), os.Symlink(secret, symlink)); err != nil {
		t.Fatal(err)
	}

	out, err := exec.Command(library, "1500:1600", log, secret).CombinedOutput()
	want := "as uid 0: read a secret of 4 bytes\nas uid 1500: open " + secret + ": permission denied\n"
	if err != nil || string(out) != want {
		t.Errorf("got %q (%v), want %q", out, err, want)
	}
	var st syscall.Stat_t
	if err := syscall.Stat(log, &st); err != nil || st.Uid != 1500 || st.Gid != 1600 || st.Size == 0 {
		t.Errorf("the log has %d bytes and belongs to %d:%d (%v)", st.Size, st.Uid, st.Gid, err)
	}

	out, err = exec.Command(library, "1500:1600", symlink, secret).CombinedOutput()
	if err == nil || !strings.Contains(string(out), symlink+": permission denied") {
		t.Errorf("a log that is a symlink to the secret: got %q (%v)", out, err)
	}
}
