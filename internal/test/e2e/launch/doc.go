// Package launch tests the built stepdown as root, from the command line to the exec.
//
// Most cases are in testdata, one file to a topic. A line "=== name" starts a case,
// which is a testscript with a directory of its own, $WORK. It runs alone as
//
//	go test -run 'TestHooks/in_order' ./internal/test/e2e/launch
//
// Beside testscript's commands and files, a case has shell sessions:
//
//	$ stepdown -f c.toml    a line of bash
//	> 1500                  a line of standard output; these lines are all of it
//	2> timed out            a part of standard error; with no such line, it is empty
//	status 125              the exit status; with no such line, 0
//
// A session runs as root in mount and network namespaces of its own, where the
// accounts are those of harness_test.go. A "$" line after any other kind of line
// starts a new session in the same directory. The command "needs WHAT LINE" skips the
// case, for want of WHAT, if that line of bash fails.
//
// What stands before the first case is shared: its "$" lines begin every session,
// and its files are there unless the case has its own. A file that starts with "#!"
// is executable.
package launch
