// Package version says which build this is.
package version

import (
	"runtime"
	"runtime/debug"
	"strings"
)

// Version and Commit are set with -ldflags -X. Where they are not, the go
// command's own record of the build is used.
var Version, Commit string

// String returns the likes of "1.2.0 (commit 6de6dd5c01ab, go1.26.8)".
func String() string {
	info, ok := debug.ReadBuildInfo()
	if !ok {
		info = &debug.BuildInfo{}
	}
	return describe(Version, Commit, info, runtime.Version())
}

func describe(version, commit string, info *debug.BuildInfo, toolchain string) string {
	if version == "" {
		version = strings.Trim(info.Main.Version, "()")
	}
	if version == "" {
		version = "devel"
	}
	for _, setting := range info.Settings {
		if commit == "" && setting.Key == "vcs.revision" {
			commit = setting.Value[:min(12, len(setting.Value))]
		}
	}
	if commit == "" {
		commit = "unknown"
	}
	return version + " (commit " + commit + ", " + toolchain + ")"
}
