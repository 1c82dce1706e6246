package root

import (
	"fmt"
	"strings"

	"github.com/stepdown-project/stepdown/launcher/internal/accounts"
	"github.com/stepdown-project/stepdown/launcher/internal/identity"
)

// An account is the step of provide_account.
type account struct{ *accounts.Change }

// Account returns the step that makes the user's IDs resolvable, if one is needed.
func Account(user *identity.Target) []Step {
	if user.Account == nil {
		return nil
	}
	return []Step{account{user.Account}}
}

// Check has nothing to refuse: if no way works, the step only warns.
func (account) Check(*Checker) error { return nil }

func (a account) Do(h *Host) error {
	preload, err := a.Apply(h.Logger.Warn)
	if err != nil {
		return fmt.Errorf("provide_account: %w", err)
	}
	h.Env = h.Env.WithPreload(preload)
	for _, entry := range preload {
		if name, file, _ := strings.Cut(entry, "="); name != "LD_PRELOAD" {
			h.AccountFiles = append(h.AccountFiles, file)
		}
	}
	return nil
}
