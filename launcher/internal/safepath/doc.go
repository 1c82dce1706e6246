// Package safepath has the one rule of trust, for a privileged process that must not be
// led astray by an unprivileged one.
//
// A service may have been compromised before this start, so whatever it could write is
// hostile. Package pathwalk says what a path leads through. A Trust asks two questions of
// that: could others redirect the name, and could they write its content. It asks them for
// two sets of people: anyone but root, and each confined service. Changes says what the
// launch itself will touch or give away.
package safepath
