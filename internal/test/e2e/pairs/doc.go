// Package pairs tries every two features of a config together, on several layouts
// of the service's directory and from several kinds of start.
//
// Each pair is tried on a few of those, picked by a fixed seed. To try it on all:
//
//	go test ./internal/test/e2e/pairs -timeout 1h -args -all
package pairs
