package procfs

import (
	"slices"
	"strings"
	"testing"
)

const mountLine = `36 35 98:0 / /a\040b\011\012\134040 rw - ext4 /dev/root rw` + "\n"

func TestMountPointsAreUnescapedOnce(t *testing.T) {
	got, want := parseMounts(mountLine+"cut short\n"), []Mount{{36, 35, "/a b\t\n\\040"}}
	if !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func FuzzMounts(f *testing.F) {
	f.Add(mountLine)
	f.Fuzz(func(t *testing.T, text string) {
		if mounts := parseMounts(text); len(mounts) > strings.Count(text, "\n")+1 {
			t.Errorf("%d mounts in %q", len(mounts), text)
		}
	})
}
