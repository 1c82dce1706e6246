// Package model predicts what credential calls do, without making any.
//
// A [Dialect] is one system's rules. [Dialect.Apply] gives the [State] that
// follows a [Call], and [Dialect.Regain] says whether that state can become
// root again, and by which calls. Everything here is a pure function, and the
// package builds on every operating system.
//
// Only the Linux rules are tested against a running kernel. The others come
// from source code and standards, and answer [Unspecified] where those are
// silent. No dialect knows of security modules, seccomp filters, tracing,
// nosuid mounts or file capabilities.
package model
