package testenv

import (
	"os"
	"testing"
)

// Debian13 returns the minimal Debian 13 root that scripts/make-test-root makes.
// Tests share it, so they must not change it.
func Debian13(t testing.TB) string {
	t.Helper()
	root := Repo(".tools", "debian13")
	if _, err := os.Stat(root); err != nil {
		Skip(t, "the Debian 13 root that make test-deps makes")
	}
	return root
}

// WithSystemd257 is WithSystemd in that root. The command sees none of this
// machine's files but its working directory and the units.
func WithSystemd257(t testing.TB) string {
	t.Helper()
	WithSystemd(t)
	Debian13(t)
	return Repo("internal", "test", "testenv", "testbed", "with-systemd-257")
}
