package containers

import (
	"archive/tar"
	"errors"
	"io"
	"io/fs"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

// generatedFiles returns what a system with these packages has, and no package lists.
func generatedFiles(t testing.TB, packages []string) map[string]string {
	t.Helper()
	return map[string]string{
		"etc/passwd":          systemAccounts(t, "/etc/passwd"),
		"etc/group":           systemAccounts(t, "/etc/group"),
		"etc/nsswitch.conf":   "passwd: files\ngroup: files\nhosts: files dns\n",
		"var/lib/dpkg/status": dpkgQuery(t, append([]string{"--status"}, packages...)...) + "\n",
	}
}

func dpkgQuery(t testing.TB, args ...string) string {
	t.Helper()
	out, err := output(exec.Command("dpkg-query", args...))
	must(t, err)
	return out
}

// withDependencies returns names, the required packages, and all that they need.
func withDependencies(t testing.TB, names []string) []string {
	t.Helper()
	const format = "${db:Status-Status}\t${binary:Package}\t${Essential} ${Priority}\t${Provides}\t${Pre-Depends},${Depends}\n"
	queue := append([]string{"apt"}, names...)
	providers, needs := map[string]string{}, map[string]string{}
	for line := range strings.Lines(dpkgQuery(t, "--show", "--showformat", format)) {
		fields := strings.Split(line, "\t")
		status, pkg, rank, provides, depends := fields[0], fields[1], fields[2], fields[3], fields[4]
		if status != "installed" {
			continue
		}
		providers[bareName(pkg)] = pkg
		needs[pkg] = depends
		for virtual := range strings.SplitSeq(provides, ",") {
			if name := bareName(virtual); name != "" && providers[name] == "" {
				providers[name] = pkg
			}
		}
		if strings.HasPrefix(rank, "yes") || strings.HasSuffix(rank, "required") {
			queue = append(queue, pkg)
		}
	}

	chosen := map[string]bool{}
	for ; len(queue) > 0; queue = queue[1:] {
		choices := strings.Split(queue[0], "|")
		i := slices.IndexFunc(choices, func(choice string) bool { return providers[bareName(choice)] != "" })
		if i < 0 {
			testenv.Skip(t, "the package "+queue[0])
		}
		if pkg := providers[bareName(choices[i])]; !chosen[pkg] {
			chosen[pkg] = true
			queue = append(queue, strings.FieldsFunc(needs[pkg], func(r rune) bool { return r == ',' || r == '\n' })...)
		}
	}
	return slices.Sorted(maps.Keys(chosen))
}

// bareName turns " libc6:amd64 (>= 2.34)" into "libc6".
func bareName(relation string) string {
	name, _, _ := strings.Cut(strings.TrimSpace(relation), " ")
	name, _, _ = strings.Cut(name, ":")
	return name
}

// filesOf returns the paths of the packages' files, each directory before its contents.
func filesOf(t testing.TB, packages []string) []string {
	t.Helper()
	files := map[string]bool{}
	resolved := map[string]string{} // packages name /bin/sh, though /bin is a symlink
	add := func(path string) {
		directory, name := filepath.Split(path)
		if resolved[directory] == "" {
			resolved[directory], _ = filepath.EvalSymlinks(directory) // empty if it is gone
		}
		if resolved[directory] != "" {
			files[filepath.Join(resolved[directory], name)] = true
		}
	}
	for line := range strings.Lines(dpkgQuery(t, append([]string{"--listfiles"}, packages...)...)) {
		if path := strings.TrimSuffix(line, "\n"); filepath.IsAbs(path) && !isDocumentation(path) {
			add(path)
		}
	}

	// The rest is made by packages' scripts, and so is on no list.
	for _, path := range strings.Fields("/lib64 /usr/lib64 /usr/local /usr/local/bin /usr/local/etc /opt /srv") {
		add(path)
	}
	alternatives, err := filepath.Glob("/var/lib/dpkg/alternatives/*")
	must(t, err)
	for _, record := range alternatives {
		text, err := os.ReadFile(record)
		must(t, err)
		symlink, choice := strings.Split(string(text), "\n")[1], "/etc/alternatives/"+filepath.Base(record)
		if target, err := filepath.EvalSymlinks(choice); err == nil && files[target] && !isDocumentation(symlink) {
			add(symlink)
			add(choice)
		}
	}
	delete(files, "/")
	return slices.Sorted(maps.Keys(files))
}

func isDocumentation(path string) bool {
	return slices.ContainsFunc([]string{"doc", "info", "locale", "man"}, func(directory string) bool {
		return strings.HasPrefix(path, "/usr/share/"+directory+"/")
	})
}

// copyFile passes over a file that the machine's owner has removed.
func copyFile(w *tar.Writer, path string) error {
	info, err := os.Lstat(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	target, _ := os.Readlink(path) // empty unless it is a symlink
	header, err := tar.FileInfoHeader(info, target)
	if err != nil {
		return err
	}
	header.Name = path[1:]
	err = w.WriteHeader(header)
	if err != nil || !info.Mode().IsRegular() {
		return err
	}
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	_, err = io.Copy(w, file)
	return errors.Join(err, file.Close())
}

// systemAccounts returns a passwd or group file without the lines of people.
func systemAccounts(t testing.TB, path string) (kept string) {
	t.Helper()
	text, err := os.ReadFile(path)
	must(t, err)
	for line := range strings.Lines(string(text)) {
		fields := strings.Split(line, ":")
		if len(fields) < 4 {
			continue
		}
		id, err := strconv.Atoi(fields[2])
		if err == nil && (id < 1000 || id == 65534) {
			kept += line
		}
	}
	return kept
}
