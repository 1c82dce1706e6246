package service

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/forkexec"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
)

// Exec replaces this process with the program. files are the descriptors that it
// will find at 0, 1, 2 and so on. found is told of the file that is about to be run.
func (s Service) Exec(files []int, logger report.Logger, found func(file string)) error {
	if err := s.expandWords(); err != nil {
		return err
	}
	for _, name := range s.OwnPID {
		s.Env = s.Env.With(name, strconv.Itoa(os.Getpid()))
	}
	for _, step := range s.surroundings() {
		logger.Detail(step.text)
		if err := step.apply(logger); err != nil {
			return err
		}
	}
	if !s.hasSettings() && inPlace(files) {
		return s.search("", nil, func(file string) error {
			found(file)
			return s.run(file, func(file string, args []string) error { return plainExec(file, args, s.Env) })
		})
	}
	return s.execWithSettings(files, logger, found)
}

// plainExec, unlike a raw execve, puts back the limit on open files that the runtime raised.
func plainExec(file string, args, env []string) error {
	forkexec.UnblockStopSignals()
	return syscall.Exec(file, args, env)
}

// execWithSettings finishes the search first, since a setting cannot be taken back.
func (s *Service) execWithSettings(files []int, logger report.Logger, found func(file string)) error {
	file, err := s.Find("", nil)
	if err != nil {
		return err
	}
	program := s.filesForSandbox(file)
	pending := s.settings(program)
	for _, step := range pending {
		logger.Detail(step.text)
	}
	found(file)

	restoreStderr, err := place(files)
	defer restoreStderr()
	if err != nil {
		return err
	}
	err = s.run(file, func(file string, args []string) error {
		steps := pending
		pending = nil // the second try, with the shell, finds them applied
		return applyAndExec(steps, logger, file, args, s.Env)
	})
	if fault.HasStatus(err) { // our own failure, not the file's
		return err
	}
	if s.Sandbox != nil && s.UntrustedPath && errors.Is(err, unix.EACCES) {
		err = fault.Hint(err, "PATH comes from an env file that the service can write, so the sandbox opens no file by it; "+
			"give the command's full path, or add it to execute under [sandbox]")
	} else if s.Sandbox != nil {
		err = s.Sandbox.Explain(program, err)
	}
	return cannotRun(file, err)
}

// filesForSandbox returns the files that a sandbox opens because they are about to run.
// The service must have had no say in them. So a relative one is named by way of the
// workdir, for the rule of trust to judge, and a PATH of the service's opens nothing.
func (s *Service) filesForSandbox(file string) []string {
	if s.UntrustedPath && !strings.Contains(s.Args[0], "/") {
		return nil
	}
	trusted := *s
	if s.UntrustedPath { // env would search it too
		trusted.Env = s.Env.Without("PATH")
	}
	files := trusted.Files(file)
	for i, name := range files {
		if !path.IsAbs(name) && s.Workdir.Path != "" {
			files[i] = s.Workdir.Path + "/" + name
		}
	}
	return files
}

// applyAndExec allocates all that exec needs first, as a limit may leave no memory
// for that.
func applyAndExec(steps []setting, logger report.Logger, file string, args, env []string) error {
	name, err1 := syscall.BytePtrFromString(file)
	argv, err2 := syscall.SlicePtrFromStrings(args)
	envp, err3 := syscall.SlicePtrFromStrings(env)
	if err := cmp.Or(err1, err2, err3); err != nil {
		return err
	}
	// This fails, but first puts back the limit on open files that the runtime raised.
	_ = syscall.Exec("", nil, nil)
	for _, step := range steps {
		if err := step.apply(logger); err != nil {
			return fault.Exit(err, fault.StatusOf(err))
		}
	}
	forkexec.UnblockStopSignals()
	_, _, errno := unix.RawSyscall(unix.SYS_EXECVE,
		uintptr(unsafe.Pointer(name)), uintptr(unsafe.Pointer(&argv[0])), uintptr(unsafe.Pointer(&envp[0])))
	return errno
}

// run tries one file, and falls back to the shell as execvp does. exec returns a
// bare errno if the kernel refuses the file.
func (s *Service) run(file string, exec func(file string, args []string) error) error {
	args := slices.Clone(s.Args)
	if s.Login {
		args[0] = "-" + path.Base(file)
	}
	err := exec(file, args)
	if err == unix.ENOEXEC && !s.NoShell && readHeader(file).isText() {
		err = exec(shell, append([]string{shell, file}, args[1:]...))
		if err == unix.ENOENT {
			return fault.Hint(fmt.Errorf("it has no #! line, and there is no %s to run it: %w", shell, unix.ENOEXEC),
				"name an interpreter in its first line")
		}
	}
	if errno, ok := err.(unix.Errno); ok { //nolint:errorlint // a wrapped one is a setting's, and explained already
		return explain(file, errno)
	}
	return err
}
