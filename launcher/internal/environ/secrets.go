package environ

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
)

// readSecrets reads file_vars and then secrets.
func (r *reader) readSecrets(c config.Env) error {
	for _, name := range fileVarNames(c.FileVars, r.vars.env()) {
		failure := r.readFileVar(name)
		if err := r.excuse(failure, c.SecretsOptional); err != nil {
			return err
		}
	}
	for _, v := range c.Secrets {
		failure := r.readSecret(v.Name, v.Value)
		if failure == nil {
			continue
		}
		failure = fmt.Errorf("cannot read the secret %s: %w", v.Name, failure)
		if err := r.excuse(failure, c.SecretsOptional); err != nil {
			return err
		}
	}
	return nil
}

// fileVarNames returns each NAME that file_vars covers and whose NAME_FILE is set.
func fileVarNames(patterns []string, env service.Env) (names []string) {
	var wanted, excepted []string
	for _, pattern := range patterns {
		if rest, exception := strings.CutPrefix(pattern, "!"); exception {
			excepted = append(excepted, rest)
		} else {
			wanted = append(wanted, pattern)
		}
	}
	for _, name := range env.Names() {
		if name, ok := strings.CutSuffix(name, "_FILE"); ok && name != "" {
			names = append(names, name)
		}
	}
	return slices.Compact(service.Env(names).Only(wanted...).WithoutMatching(excepted...))
}

// readFileVar follows the official images: NAME_FILE names a file that holds
// NAME, and a variable that is empty counts as unset.
func (r *reader) readFileVar(name string) error {
	path, _ := r.vars.get(name + "_FILE")
	value, _ := r.vars.get(name)
	switch source := r.untrusted[name+"_FILE"]; {
	case path == "":
		return nil
	case value != "":
		return fault.Hint(fmt.Errorf("both %s and %s_FILE are set", name, name), "unset one of them")
	case source != "":
		return fault.Hint(fmt.Errorf("will not read %s_FILE: it is set in %s, which someone other than root can write", name, source),
			"that would let them read any file; give the env file and its directories to root")
	}
	// A later entrypoint with the same convention would find both set.
	r.vars.unset(name + "_FILE")
	if err := r.readSecret(name, path); err != nil {
		return fmt.Errorf("cannot read the file that %s_FILE names: %w", name, withoutPath(err))
	}
	return nil
}

// withoutPath rewords a failure to read, by a list of what may be said. A NAME_FILE
// may hold the secret itself by mistake, or come from an env file.
func withoutPath(err error) error {
	errno, isErrno := errors.AsType[unix.Errno](err)
	switch {
	case errors.Is(err, errBadValue):
		return err
	case errors.Is(err, safepath.ErrUntrustedSymlink):
		return fault.Hint(fmt.Errorf("there is a symlink or a hard link on the way, and %w", safepath.ErrUntrustedSymlink), fault.HintOf(err))
	case isErrno:
		return errno
	}
	return fault.Hint(errors.New("it is not a regular file of a size that fits in a variable"), fault.HintOf(err))
}

const byteOrderMark = "\xef\xbb\xbf"

func (r *reader) readSecret(name, path string) error {
	file, err := r.readFile(path, len(byteOrderMark)+maxVariable()+len("\r\n"))
	if errors.Is(err, safepath.ErrTooLarge) {
		return tooLarge(name)
	} else if err != nil {
		return err
	}
	delete(r.untrusted, name)
	if file.Untrusted != nil {
		r.untrusted[name] = "the file of the secret " + name
	}
	return r.set(name, secretValue(file.Data), true)
}

// secretValue cuts what an editor adds: a byte order mark, and one line ending.
func secretValue(data []byte) string {
	value, cut := bytes.CutSuffix(bytes.TrimPrefix(data, []byte(byteOrderMark)), []byte("\n"))
	if cut {
		value = bytes.TrimSuffix(value, []byte("\r"))
	}
	return string(value)
}
