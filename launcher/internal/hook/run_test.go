package hook

import (
	"fmt"
	"os"
	"testing"

	"github.com/stepdown-project/stepdown/creds"
	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/launcher/internal/start"
)

func TestOptionalDoesNotCoverOurOwnFailures(t *testing.T) {
	var r Runner
	h := Hook{Name: "optional", Optional: true, Creates: "/"}
	if err := r.forgive(h, os.ErrPermission); err != nil {
		t.Errorf("the hook's own failure: %v", err)
	}
	if r.forgive(h, fmt.Errorf("the hook failed: %w", ErrFatal)) == nil {
		t.Error("the launch goes on in the hook's workdir")
	}
	nobody := start.Facts{Creds: model.Root()}.Actor(creds.Identity{UID: model.NoUID}, model.State{})
	if r.Run(h, User{Actor: nobody}) == nil {
		t.Error("the launch goes on after a change of identity has failed")
	}
}
