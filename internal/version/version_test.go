package version

import (
	"runtime/debug"
	"testing"
)

func TestDescribe(t *testing.T) {
	recorded := debug.BuildInfo{
		Main:     debug.Module{Version: "v1.1.0"},
		Settings: []debug.BuildSetting{{Key: "vcs", Value: "git"}, {Key: "vcs.revision", Value: "0123456789abcdef"}},
	}
	for _, tt := range []struct {
		version, commit string
		info            debug.BuildInfo
		want            string
	}{
		{"2.0.0", "feed", recorded, "2.0.0 (commit feed, go1)"},
		{"", "", recorded, "v1.1.0 (commit 0123456789ab, go1)"},
		{"", "", debug.BuildInfo{Main: debug.Module{Version: "(devel)"}}, "devel (commit unknown, go1)"},
		{"", "", debug.BuildInfo{}, "devel (commit unknown, go1)"},
	} {
		if got := describe(tt.version, tt.commit, &tt.info, "go1"); got != tt.want {
			t.Errorf("got %q, want %q", got, tt.want)
		}
	}
}
