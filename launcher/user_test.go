package launcher

import (
	"testing"

	"github.com/stepdown-project/stepdown/launcher/internal/wire"
)

func TestStepsAfterTheDropCanCrossAReexec(t *testing.T) {
	if err := wire.Check[userSteps](); err != nil {
		t.Error(err)
	}
}
