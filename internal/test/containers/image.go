package containers

import (
	"archive/tar"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

// Debian is the image that the examples are built from.
const Debian = "debian:bookworm-slim"

// Build makes the image tag from a Containerfile, named relative to the context.
// Each stage that is FROM Debian gets a Base with the packages that this stage
// installs, and the extra ones, so a package that it forgets is missing.
func (e *Engine) Build(t testing.TB, tag, context, containerfile string, extra ...string) {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(context, containerfile))
	must(t, err)
	stages := strings.Split("\n"+string(text), "\nFROM ")
	for i, stage := range stages {
		if rest, ok := strings.CutPrefix(stage, Debian); ok {
			stages[i] = e.Base(t, append(Installed(stage), extra...)...) + rest
		}
	}
	rebased := filepath.Join(testenv.Dir(t), "Containerfile")
	must(t, os.WriteFile(rebased, []byte(strings.Join(stages, "\nFROM ")), 0o644))
	e.Must(t, "build", "--tag", tag, "--file", rebased, context)
}

// Installed returns the packages on the apt-get install lines of a Containerfile.
func Installed(containerfile string) (names []string) {
	for line := range strings.Lines(strings.ReplaceAll(containerfile, "\\\n", " ")) {
		_, rest, _ := strings.Cut(line, "apt-get install ")
		rest, _, _ = strings.Cut(rest, "&&")
		names = append(names, slices.DeleteFunc(strings.Fields(rest), func(word string) bool { return word[0] == '-' })...)
	}
	return names
}

// ImportDebian gives a Base the name Debian, for tests that type docker build.
func (e *Engine) ImportDebian(t testing.TB, names ...string) {
	t.Helper()
	e.Must(t, "tag", e.Base(t, names...), Debian)
}

// bases holds what an engine has loaded.
type bases struct {
	sync.Mutex
	tags        map[string]string // by the names of the packages
	commonFiles []string          // those of the required packages
	commonLayer string            // the digest of their layer
}

// Base returns the name of an image made of this machine's own Debian packages:
// those that every system has, and the named ones, with what they depend on. Its apt
// has no sources, so apt-get install succeeds for these packages and no others.
func (e *Engine) Base(t testing.TB, names ...string) string {
	t.Helper()
	testenv.NeedTool(t, "dpkg-query")
	e.bases.Lock()
	defer e.bases.Unlock()
	key := strings.Join(slices.Sorted(slices.Values(names)), " ")
	if tag, ok := e.bases.tags[key]; ok {
		return tag
	}

	dir := testenv.Dir(t)
	// Both engines pass over a layer that they have, so from the second base on, an
	// empty file stands in for the common one.
	common := filepath.Join(dir, "common.tar")
	must(t, os.WriteFile(common, nil, 0o644))
	digest := e.bases.commonLayer
	if digest == "" {
		e.bases.commonFiles = filesOf(t, withDependencies(t, nil))
		digest = writeLayer(t, common, e.bases.commonFiles, nil)
	}

	packages := withDependencies(t, names)
	ownFiles := notIn(e.bases.commonFiles, filesOf(t, packages))
	ownDigest := writeLayer(t, filepath.Join(dir, "own.tar"), ownFiles, generatedFiles(t, packages))

	tag := "localhost/base:" + e.NewName()
	e.load(t, dir, tag, digest, ownDigest)
	must(t, os.RemoveAll(dir))
	if e.bases.tags == nil {
		e.bases.tags = map[string]string{}
	}
	e.bases.tags[key] = tag
	e.bases.commonLayer = digest
	return tag
}

// notIn returns the paths that the sorted list below lacks. Directories stay, since
// a layer that only implies one resets its owner and mode.
func notIn(below, paths []string) []string {
	return slices.DeleteFunc(paths, func(path string) bool {
		_, found := slices.BinarySearch(below, path)
		info, err := os.Lstat(path)
		isDirectory := err == nil && info.IsDir()
		return found && !isDirectory
	})
}

// writeLayer archives files of this machine and generated ones, and returns the digest.
func writeLayer(t testing.TB, archive string, paths []string, generated map[string]string) string {
	t.Helper()
	file, err := os.Create(archive)
	must(t, err)
	hash := sha256.New()
	w := tar.NewWriter(io.MultiWriter(file, hash))
	for _, path := range paths {
		must(t, copyFile(w, path))
	}
	for path, text := range generated {
		must(t, w.WriteHeader(&tar.Header{Name: path, Mode: 0o644, Size: int64(len(text))}))
		_, err := io.WriteString(w, text)
		must(t, err)
	}
	must(t, errors.Join(w.Close(), file.Close()))
	return fmt.Sprintf("sha256:%x", hash.Sum(nil))
}

// load gives the engine the two layers in dir, in the format of docker save.
func (e *Engine) load(t testing.TB, dir, tag string, digests ...string) {
	t.Helper()
	layers, err := json.Marshal(digests)
	must(t, err)
	config := fmt.Sprintf(`{"os": "linux", "architecture": %q, "created": "2020-01-01T00:00:00Z", "history": [{}, {}],
		"config": {"Env": ["PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"]},
		"rootfs": {"type": "layers", "diff_ids": %s}}`, runtime.GOARCH, layers)
	manifest := fmt.Sprintf(`[{"Config": "config.json", "RepoTags": [%q], "Layers": ["common.tar", "own.tar"]}]`, tag)
	must(t, os.WriteFile(filepath.Join(dir, "config.json"), []byte(config), 0o644))
	must(t, os.WriteFile(filepath.Join(dir, "manifest.json"), []byte(manifest), 0o644))
	script := "tar -c manifest.json config.json common.tar own.tar"
	if e.Kind == Docker {
		script += " | docker load"
	} else {
		// podman load would unpack it all once more, to find out the format.
		script += " >image.tar && chmod 644 image.tar && podman pull docker-archive:image.tar"
	}
	_, err = output(e.Command(dir, "sh", "-c", script))
	must(t, err)
}
