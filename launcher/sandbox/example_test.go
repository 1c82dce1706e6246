package sandbox_test

import (
	"log"

	"github.com/stepdown-project/stepdown/launcher/sandbox"
)

// A web server that talks to its database, and to nothing else.
func ExampleConfine() {
	err := sandbox.Confine(sandbox.Policy{
		Read:          []string{"/srv/www"},
		Write:         []string{"/data"},
		Bind:          []uint16{8080, 0}, // Go binds port 0 to test for IPv6
		Connect:       []uint16{},
		Unix:          []string{"/run/postgresql"},
		BestEffortFor: []string{"unix"},
	})
	if err != nil {
		log.Fatal(err)
	}
}
