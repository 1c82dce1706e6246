// Package podman is package containers for Podman alone.
package podman

import (
	"testing"

	"github.com/stepdown-project/stepdown/internal/test/containers"
)

// See package containers.
type (
	Engine    = containers.Engine
	Container = containers.Container
)

// See package containers.
const (
	Address = containers.Address
	Debian  = containers.Debian
)

// See package containers.
var (
	Tree      = containers.Tree
	Installed = containers.Installed
)

// Start returns a Podman with no images, or skips the test.
func Start(t testing.TB) *Engine { return containers.Start(t, containers.Podman) }
