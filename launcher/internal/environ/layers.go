package environ

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/internal/envfile"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
	"github.com/stepdown-project/stepdown/launcher/internal/start"
)

const maxEnvFile = 1 << 20

func hasLayers(c config.Env) bool {
	return len(c.Files)+len(c.File)+len(c.Set)+len(c.FileVars)+len(c.Secrets)+len(c.Defaults) > 0
}

// A reader adds what the [env] table names.
type reader struct {
	*Environment
	facts           *start.Facts
	actor           *start.Actor
	remarks         *report.Remarks
	secretsOptional bool
	// untrusted holds the file that a variable came from, if someone other than
	// root could have set it there.
	untrusted map[string]string
}

func (e *Environment) addLayers(c config.Env, facts *start.Facts, actor *start.Actor, remarks *report.Remarks) error {
	r := reader{e, facts, actor, remarks, c.SecretsOptional, map[string]string{}}
	for _, f := range envFiles(c) {
		if err := r.readEnvFile(f); err != nil {
			return err
		}
	}
	for _, v := range c.Set {
		if err := e.set(v.Name, v.Value, false); err != nil {
			return err
		}
		delete(r.untrusted, v.Name)
	}
	for _, name := range fileVarNames(c.FileVars, e.vars) {
		if err := r.excuse(r.readFileVar(name), r.secretsOptional); err != nil {
			return err
		}
	}
	for _, v := range c.Secrets {
		if err := r.readSecret(v.Name, v.Value); err != nil {
			if err = r.excuse(fmt.Errorf("cannot read the secret %s: %w", v.Name, err), r.secretsOptional); err != nil {
				return err
			}
		}
	}
	for _, v := range c.Defaults {
		if value, _ := e.vars.Get(v.Name); value == "" {
			if err := e.set(v.Name, v.Value, false); err != nil {
				return err
			}
		}
	}
	return nil
}

// envFiles returns files and [[env.file]] as one list, in the order of reading.
func envFiles(c config.Env) (files []config.EnvFile) {
	for _, name := range c.Files {
		files = append(files, config.EnvFile{Path: name})
	}
	return append(files, c.File...)
}

// readFile tries as the user what is denied to a root without CAP_DAC_OVERRIDE, or
// to one that a share squashes.
func (r reader) readFile(path string, limit int) (file safepath.File, err error) {
	err = r.actor.RootThenUser(func() (err error) {
		file, err = r.facts.Paths.ReadFile(path, limit)
		return err
	})
	if failure := r.actor.Failure(); failure != nil {
		return file, errors.New(failure.Error()) // unwrapped, so that nothing excuses it as a missing file
	}
	return file, err
}

// excuse turns a failure to read into a remark, where the launch can do without
// the file or this is not the launch.
func (r reader) excuse(err error, optional bool) error {
	missing := errors.Is(err, fs.ErrNotExist)
	switch {
	case missing && r.facts.Lint:
		r.remarks.Note(fmt.Sprintf("cannot know in a build whether this will be there: %v", err))
	case missing && optional:
		r.remarks.Warn(fmt.Sprintf("%v; the command is not the service, and runs without it", err))
	case r.facts.AssumedRoot && errors.Is(err, fs.ErrPermission):
		r.remarks.Note("an env file or a secret cannot be read without root, and was not checked")
	default:
		return err
	}
	return nil
}

func (r reader) readEnvFile(f config.EnvFile) error {
	file, err := r.readFile(f.Path, maxEnvFile)
	switch {
	case errors.Is(err, safepath.ErrNullDevice):
		return nil
	case f.Optional && errors.Is(err, fs.ErrNotExist):
		r.remarks.Note("the optional env file " + f.Path + " is missing")
		return nil
	case err != nil:
		return r.excuse(fmt.Errorf("cannot read an env file: %w", err), false)
	}
	r.Sources = append(r.Sources, f.Path)

	// A value that is built from an untrusted variable is no better than that.
	source := ""
	if file.Untrusted != nil {
		source = f.Path
	}
	vars, warnings, err := envfile.Read(f.Path, file.Data, f.Format, func(name string) (string, bool) {
		if source == "" {
			source = r.untrusted[name]
		}
		return r.vars.Get(name)
	})
	if err != nil {
		return err
	}
	r.remarks.Warn(warnings...)
	for _, v := range vars {
		if err := r.set(v.Name, v.Value, true); err != nil {
			return fmt.Errorf("%s: %w", f.Path, err)
		}
		r.untrusted[v.Name] = source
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
	return slices.Compact(service.Env(names).Only(wanted...).Without(excepted...))
}

// readFileVar follows the official images: NAME_FILE names a file that holds
// NAME, and a variable that is empty counts as unset.
func (r reader) readFileVar(name string) error {
	path, _ := r.vars.Get(name + "_FILE")
	value, _ := r.vars.Get(name)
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
	r.vars = r.vars.Without(name + "_FILE")
	path, err := safepath.Absolute(path)
	if err == nil {
		err = r.readSecret(name, path)
	}
	// The path stays out of the message: the variable may hold the secret itself by
	// mistake, or come from an env file.
	if errno, ok := errors.AsType[unix.Errno](err); ok {
		err = errno
	} else if errors.Is(err, safepath.ErrPlanted) {
		err = fault.Hint(fmt.Errorf("there is a link on the way, and %w", safepath.ErrPlanted), fault.HintOf(err))
	} else if err != nil && !errors.Is(err, errBadValue) {
		err = fault.Hint(errors.New("it is not a regular file of a size that fits in a variable"), fault.HintOf(err))
	}
	if err != nil {
		return fmt.Errorf("cannot read the file that %s_FILE names: %w", name, err)
	}
	return nil
}

const byteOrderMark = "\xef\xbb\xbf"

func (r reader) readSecret(name, path string) error {
	file, err := r.readFile(path, len(byteOrderMark)+maxVariable()+len("\r\n"))
	if errors.Is(err, safepath.ErrTooLarge) {
		return tooLarge(name)
	} else if err != nil {
		return err
	}
	r.Sources = append(r.Sources, path)
	if delete(r.untrusted, name); file.Untrusted != nil {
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
