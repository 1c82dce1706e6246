package main

import (
	"debug/buildinfo"
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"slices"
	"strings"
)

// stdlib is the name by which scanners know Go's standard library.
const stdlib = "stdlib"

// linkedVersions returns the version of each module that the linker recorded.
func linkedVersions(info *buildinfo.BuildInfo) map[string]string {
	// Experiments follow the release, as in go1.26.8-X:nogreenteagc.
	goRelease, _, _ := strings.Cut(info.GoVersion, "X:")
	versions := map[string]string{stdlib: "v" + strings.TrimRight(strings.TrimPrefix(goRelease, "go"), "- ")}
	for _, module := range info.Deps {
		versions[module.Path] = module.Version
		if module.Replace != nil {
			versions[module.Path] = module.Replace.Version
		}
	}
	return versions
}

func packageURL(module, version string) string {
	return "pkg:golang/" + module + "@" + url.QueryEscape(version)
}

// moduleImports returns, for each module of a binary, the others that its linked
// packages import. The binary records only a flat list, and go.mod files also name
// modules that are not linked.
func moduleImports(info *buildinfo.BuildInfo) (map[string][]string, error) {
	const format = `{{.ImportPath}} {{with .Module}}{{.Path}}{{else}}` + stdlib + `{{end}} {{join .Imports " "}}`
	cmd := exec.Command("go", "list", "-deps", "-f", format, info.Path)
	cmd.Stderr = os.Stderr
	cmd.Env = os.Environ()
	for _, setting := range info.Settings {
		if slices.Contains([]string{"GOOS", "GOARCH", "CGO_ENABLED"}, setting.Key) {
			cmd.Env = append(cmd.Env, setting.Key+"="+setting.Value)
		}
	}
	listing, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("go list %s: %w", info.Path, err)
	}

	moduleOf, imports := map[string]string{}, map[string][]string{}
	for line := range strings.Lines(string(listing)) { // each package after those that it imports
		fields := strings.Fields(line)
		pkg, module := fields[0], fields[1]
		moduleOf[pkg] = module
		for _, imported := range fields[2:] {
			other := moduleOf[imported]
			if other != module && !slices.Contains(imports[module], other) {
				imports[module] = append(imports[module], other)
			}
		}
	}
	return imports, nil
}
