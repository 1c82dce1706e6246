package root

import (
	"os"
	"os/exec"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/creds"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
)

// The program's directory keeps changing places with a file, so that each look may
// find it or not.
func TestRootProgramThatComesAndGoesIsNeverAccepted(t *testing.T) {
	dir := t.TempDir()
	t.Chdir(dir)
	if err := exec.Command("sh", "-ec", "chmod 777 .; touch file; mkdir bin; cp /bin/true bin/hook").Run(); err != nil {
		t.Fatal(err)
	}
	stop, swapped := make(chan struct{}), make(chan error)
	go func() {
		for err := error(nil); ; {
			select {
			case <-stop:
				swapped <- err
				return
			default:
				err = unix.Renameat2(unix.AT_FDCWD, "file", unix.AT_FDCWD, "bin", unix.RENAME_EXCHANGE)
			}
		}
	}()
	var l Launch
	l.Trust.Trusted = []creds.UID{creds.UID(os.Getuid())}
	for range 10_000 {
		if _, file, err := (Executor{&l}).screen(service.Service{Args: []string{dir + "/bin/hook"}, Env: service.Env{"PATH="}}, ""); err == nil {
			t.Errorf("root would run %s", file)
			break
		}
	}
	close(stop)
	if err := <-swapped; err != nil {
		t.Error(err)
	}
}

// The file could be there by the time that env looks.
func TestRootHookMayUseEnvOnlyWithPlainWordsAndRootsFiles(t *testing.T) {
	dir := t.TempDir()
	t.Chdir(dir)
	if err := exec.Command("sh", "-ec", "chmod 755 . ..; mkdir -m 777 open; touch open/plain").Run(); err != nil {
		t.Fatal(err)
	}
	var l Launch
	l.Trust.Trusted = []creds.UID{creds.UID(os.Getuid())}
	for words, accepted := range map[string]bool{
		dir + "/open/missing": false, dir + "/open/plain": false, "-S " + dir + "/open/missing -e": false,
		"-S LC_ALL=C " + dir + "/open/missing": false, "-S -u LC " + dir + "/open/missing": false, "-S -uLC " + dir + "/open/missing": false,
		"-S PATH=" + dir + "/open sh": false, "-S -C " + dir + "/open ./plain": false, "-S" + dir + "/open/plain": false,
		"-S ${VENV}/sh": false, `-S "sh"`: false, "-S sh ${X}": false, "open/plain": false, "": false, "nosuch": false, "-S env PATH=" + dir + "/open sh": false,
		"/bin/sh": true, "sh": true, "-S sh -eu": true, "-S sh " + dir + "/open/plain": true,
	} {
		if err := os.WriteFile("hook", []byte("#!/usr/bin/env "+words+"\n"), 0o700); err != nil {
			t.Fatal(err)
		}
		_, _, err := (Executor{&l}).screen(service.Service{Args: []string{dir + "/hook"}, Env: service.Env{"PATH=/usr/bin:/bin"}}, "")
		if accepted != (err == nil) {
			t.Errorf("env %s: got %v", words, err)
		}
	}
}
