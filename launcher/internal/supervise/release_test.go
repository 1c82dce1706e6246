package supervise

import (
	"slices"
	"strings"
	"testing"

	"github.com/stepdown-project/stepdown/launcher/internal/service"
)

func TestSocketsCloseRanksAndOtherDescriptorsStay(t *testing.T) {
	l := &loop{Service: Service{
		Spec:  service.Service{Env: service.Env{"LISTEN_FDS=3", "LISTEN_FDNAMES=a:b:c"}},
		Files: []int{0, 1, 2, 13, 14, 15, 6},
	}}
	for _, c := range []struct {
		removed map[int]bool
		env     string
		files   []int
	}{
		{nil, "LISTEN_FDS=3 LISTEN_FDNAMES=a:b:c", []int{0, 1, 2, 13, 14, 15, 6}},
		{map[int]bool{3: true}, "LISTEN_FDS=2 LISTEN_FDNAMES=b:c", []int{0, 1, 2, 14, 15, -1, 6}},
		{map[int]bool{3: true, 4: true, 5: true}, "", []int{0, 1, 2, -1, -1, -1, 6}},
	} {
		l.removedFiles = c.removed
		if spec, files := l.withoutRemovedFiles(); strings.Join(spec.Env, " ") != c.env || !slices.Equal(files, c.files) {
			t.Errorf("without %v: %q and %v", c.removed, spec.Env, files)
		}
	}
}
