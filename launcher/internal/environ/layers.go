package environ

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/internal/envfile"
	"github.com/stepdown-project/stepdown/internal/pathwalk"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
	"github.com/stepdown-project/stepdown/launcher/internal/start"
)

const maxEnvFile = 1 << 20

func hasLayers(c config.Env) bool {
	return len(c.Files)+len(c.File)+len(c.Set)+len(c.FileVars)+len(c.Secrets)+len(c.Defaults) > 0
}

// A reader adds what the [env] table names.
type reader struct {
	*editor
	facts   *start.Facts
	actor   *start.Actor
	remarks *report.Remarks
	inputs  Inputs
	// untrusted holds the file that a variable came from, if the rule of trust says
	// that others could have set it there.
	untrusted map[string]string
}

func (r *reader) addLayers(c config.Env) error {
	r.untrusted = map[string]string{}
	for _, f := range envFiles(c) {
		if err := r.readEnvFile(f); err != nil {
			return err
		}
	}
	for _, v := range c.Set {
		if err := r.set(v.Name, v.Value, false); err != nil {
			return err
		}
		delete(r.untrusted, v.Name)
	}
	if err := r.readSecrets(c); err != nil {
		return err
	}
	for _, v := range c.Defaults {
		if value, _ := r.vars.get(v.Name); value != "" {
			continue
		}
		if err := r.set(v.Name, v.Value, false); err != nil {
			return err
		}
	}
	r.result.UntrustedPath = slices.Contains(r.result.WritableFiles, r.untrusted["PATH"])
	return r.inputs.Close()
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
func (r *reader) readFile(path string, limit int) (file safepath.File, err error) {
	err = r.actor.RootThenUser(func() (err error) {
		file, err = r.facts.Trust.ReadFile(path, limit)
		return err
	})
	if failure := r.actor.Failure(); failure != nil {
		return file, errors.New(failure.Error()) // unwrapped, so that nothing excuses it as a missing file
	}
	if err == nil {
		r.inputs.Note(path, file)
	}
	return file, err
}

// excuse turns a failure to read into a remark, where the launch can do without
// the file or this is not the launch.
func (r *reader) excuse(err error, optional bool) error {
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

// serviceCanWrite takes the result of readFile, and asks for the confined services alone.
func (r *reader) serviceCanWrite(path string, file safepath.File, err error) bool {
	suspect := file.Untrusted != nil || errors.Is(err, fs.ErrNotExist)
	return suspect && r.facts.Trust.AsUser().CheckContent(pathwalk.Look(path)) != nil
}

func (r *reader) readEnvFile(f config.EnvFile) error {
	file, err := r.readFile(f.Path, maxEnvFile)
	if r.serviceCanWrite(f.Path, file, err) {
		r.result.WritableFiles = append(r.result.WritableFiles, f.Path)
	}
	switch {
	case errors.Is(err, safepath.ErrNullDevice):
		return nil
	case f.Optional && errors.Is(err, fs.ErrNotExist):
		r.remarks.Note("the optional env file " + f.Path + " is missing")
		return nil
	case err != nil:
		return r.excuse(fmt.Errorf("cannot read an env file: %w", err), false)
	}

	// A value that is built from an untrusted variable is no better than that.
	source := ""
	if file.Untrusted != nil {
		source = f.Path
	}
	vars, warnings, err := envfile.Read(f.Path, file.Data, f.Format, func(name string) (string, bool) {
		if source == "" {
			source = r.untrusted[name]
		}
		return r.vars.get(name)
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
