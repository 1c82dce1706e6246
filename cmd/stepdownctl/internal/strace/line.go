package strace

import (
	"regexp"
	"strconv"
	"strings"
)

// This file reads one line, knowing nothing of the others.

// maxPID is the kernel's limit. A larger number at the start of a line is a time.
const maxPID = 1 << 22

// colour matches what strace 7 adds on a terminal. It escapes any in a string.
var colour = regexp.MustCompile(`\x1b\[[0-9;:]*m`)

func withoutColour(line string) string {
	if !strings.Contains(line, "\x1b") {
		return line
	}
	return colour.ReplaceAllLiteralString(line, "")
}

// withoutNames takes off the names that -N gives a call's arguments. Those of clone
// have names in any log, and are found by them.
func withoutNames(call string, args []Value) []Value {
	if call == "clone" {
		return args
	}
	for i, arg := range args {
		n := span(string(arg), isNameByte)
		if n > 0 && strings.HasPrefix(string(arg[n:]), "=") {
			args[i] = arg[n+1:]
		}
	}
	return args
}

// cutPrefix takes off all that strace can put before an event: the thread's ID
// in either form, its name (-Y), times (-t, -tt, -ttt, -r), the call's number
// (-n) and the instruction pointer (-i).
func cutPrefix(line string) (pid int, body string) {
	body, bracketed := strings.CutPrefix(line, "[pid ")
	if bracketed {
		body = strings.TrimLeft(body, " ")
	}
	if id, rest := cutPID(body); id != 0 && (strings.HasPrefix(rest, " ") || (bracketed && strings.HasPrefix(rest, "]"))) {
		pid, body = id, rest[1:]
	}
	for {
		body = strings.TrimLeft(body, " ")
		n := span(body, func(c byte) bool { return isDigit(c) || c == ':' || c == '.' })
		switch {
		case n > 0 && strings.HasPrefix(body[n:], " "):
			body = body[n:]
		case strings.HasPrefix(body, "(+"):
			_, body, _ = strings.Cut(body, ")")
		case strings.HasPrefix(body, "[") && !strings.HasPrefix(body, "[pid "):
			_, body, _ = strings.Cut(body, "]")
		default:
			return pid, body
		}
	}
}

// cutPID takes a thread's ID, and its name, from the start of s. It is 0 if there is none.
func cutPID(s string) (pid int, rest string) {
	n := span(s, isDigit)
	if n == 0 {
		return 0, s
	}
	pid, err := strconv.Atoi(s[:n])
	if err != nil || pid > maxPID {
		return 0, s
	}
	if strings.HasPrefix(s[n:], "<") {
		n = endOfNote(s, n)
	}
	return pid, s[n:]
}

// callName returns the name of the call that body starts with, or "".
func callName(body string) string {
	n := span(body, isNameByte)
	if !strings.HasPrefix(body[n:], "(") {
		return ""
	}
	return body[:n]
}

func startsEvent(body string) bool {
	return callName(body) != "" || strings.HasPrefix(body, "<... ") || strings.HasPrefix(body, "+++ ") || strings.HasPrefix(body, "--- SIG")
}

// findEvent returns the event on a line, or "". Where the log shares standard
// error with the program, an event can follow output that had no newline.
func findEvent(line string) (pid int, body string) {
	pid, body = cutPrefix(line)
	if startsEvent(body) {
		return pid, body
	}
	for _, mark := range []string{"[pid ", "+++ exited with ", "+++ killed by ", "<... "} {
		if i := strings.Index(line, mark); i >= 0 {
			pid, body = cutPrefix(line[i:])
			if startsEvent(body) {
				return pid, body
			}
		}
	}
	const tries = 4 // more would make a hostile line take quadratic time
	for from, try := 0, 0; try < tries; try++ {
		open := strings.IndexByte(line[from:], '(')
		if open < 0 {
			break
		}
		start := from + open
		from = start + 1
		for start > 0 && isNameByte(line[start-1]) {
			start--
		}
		if e, _ := parseCall(line[start:]); e.Kind == Call {
			return 0, line[start:]
		}
	}
	return 0, ""
}

// parseCall reads "name(arguments) = result". The event is Garbled if it cannot,
// and closed then says whether the arguments came to an end.
func parseCall(text string) (e Event, closed bool) {
	e = Event{Kind: Garbled, Name: callName(text)}
	if e.Name == "" {
		return e, false
	}
	args, rest, closed := split(text[len(e.Name)+1:])
	rest, found := strings.CutPrefix(strings.TrimLeft(rest, " "), "= ")
	if !found {
		return e, closed
	}
	end := span(rest, func(c byte) bool { return c != ' ' && c != '<' })
	if strings.HasPrefix(rest[end:], "<") && startsNote(rest, end) {
		end = endOfNote(rest, end)
		end += span(rest[end:], func(c byte) bool { return c != ' ' }) // "(deleted)"
	}
	result, remarks := Value(rest[:end]), rest[end:]
	n, isNumber := result.Int()
	if errno, _, explained := strings.Cut(strings.TrimPrefix(remarks, " "), " ("); explained && strings.HasPrefix(errno, "E") {
		e.Errno = errno
	} else if strings.HasPrefix(remarks, " (errno ") {
		e.Errno, _, _ = strings.Cut(remarks[len(" ("):], ")")
	}
	if (!isNumber && result != "?") || (n == -1 && e.Errno == "") {
		return e, closed
	}
	e.Kind, e.Args, e.Result, e.Injected = Call, withoutNames(e.Name, args), result, strings.Contains(remarks, "(INJECTED")
	if spawns(e.Name) && n > 0 && n <= maxPID {
		e.Child = int(n)
		// The result is in the terms of the caller's PID namespace.
		if before, _, translated := strings.Cut(remarks, " in strace's PID NS"); translated {
			_, number, _ := strings.Cut(before, "/* ")
			e.Child, _ = cutPID(number)
		}
	}
	return e, closed
}

// parseExit reads what stands between "+++ " and " +++".
func parseExit(text string) (Event, bool) {
	if status, ok := strings.CutPrefix(text, "exited with "); ok {
		n, ok := Value(status).Int()
		return Event{Kind: Exit, Status: int(n)}, ok
	}
	signal, ok := strings.CutPrefix(text, "killed by ")
	signal, _, _ = strings.Cut(signal, " ")
	return Event{Kind: Exit, Name: signal}, ok
}

// cutAttached takes off the notice of a new thread, which strace writes to
// standard error even in the middle of a line.
func cutAttached(line string) (before string, pid int) {
	const notice = "strace: Process "
	if !strings.HasSuffix(line, " attached") && !strings.HasSuffix(line, " threads") {
		return line, 0
	}
	i := strings.LastIndex(line, notice)
	if i < 0 {
		return line, 0
	}
	pid, _ = cutPID(line[i+len(notice):])
	// The notice starts with strace's own path, if it was run by one.
	before = line[:i]
	for _, directory := range []string{"/usr/local/bin/", "/usr/bin/", "/bin/", "./"} {
		before = strings.TrimSuffix(before, directory)
	}
	return before, pid
}
