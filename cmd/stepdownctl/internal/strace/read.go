package strace

import (
	"bufio"
	"errors"
	"io"
	"maps"
	"slices"
	"strings"
)

// maxLine is the most of a line that is read. The call on a longer one is Garbled.
const maxLine = 4 << 20

// Read calls handle for each event of a log. It passes over lines that are not
// strace's, so the only errors are those of r.
//
// The strings of an event share the memory of its whole line: clone those that
// are kept for long.
func Read(r io.Reader, handle func(Event)) error {
	p := &parser{threads: newThreads(handle), begun: map[int]half{}}
	lines := bufio.NewReaderSize(r, 32<<10)
	for {
		line, err := readLine(lines)
		p.line++
		if p.line == 1 {
			line = strings.TrimPrefix(line, "\ufeff")
		}
		p.parse(strings.TrimRight(withoutColour(line), "\r\n "))
		if err != nil {
			p.finish()
			if errors.Is(err, io.EOF) {
				return nil
			}
			return err
		}
	}
}

func readLine(lines *bufio.Reader) (string, error) {
	var line strings.Builder
	for {
		data, err := lines.ReadSlice('\n')
		if line.Len() < maxLine {
			line.Write(data)
		}
		if !errors.Is(err, bufio.ErrBufferFull) {
			return line.String(), err
		}
	}
}

// parser joins the pieces that strace cuts a call into.
type parser struct {
	*threads
	line        int
	interrupted string       // the start of a line that a notice broke into
	begun       map[int]half // each thread's unfinished call
}

type half struct {
	text   string
	former int // see Event.Former
}

func (p *parser) parse(line string) {
	line, attached := cutAttached(p.interrupted + line)
	p.interrupted = ""
	if attached != 0 {
		if pid, body := findEvent(line); pid == 0 && body != "" {
			p.resolve(0) // the line belongs to a thread that was there before this one
		}
		p.attach(attached)
		if len(line) < maxLine {
			p.interrupted = line
		}
		return
	}
	pid, body := findEvent(line)
	if body == "" {
		return
	}
	resumes := strings.HasPrefix(body, "<... ")
	if _, busy := p.begun[0]; p.isFirstThread(pid, busy && !resumes && body[0] != '+') {
		p.rename(0, pid)
		p.nameFirstThread(pid, p.line)
	}
	pid = p.resolve(pid)
	switch {
	case resumes:
		p.resume(pid, body[len("<... "):])
	case body[0] == '+':
		p.exit(pid, body[len("+++ "):])
	case body[0] == '-':
		name, _, _ := strings.Cut(body[len("--- "):], " ")
		p.send(pid, Event{Kind: Signal, Name: name})
	default:
		p.begin(pid, body)
	}
}

func (p *parser) send(pid int, e Event) {
	e.PID, e.Line = pid, p.line
	p.deliver(e)
}

func (p *parser) begin(pid int, body string) {
	if strings.HasSuffix(body, " ...>") {
		if i := strings.LastIndex(body, " <"); i > 0 {
			p.abandon(pid)
			p.begun[pid] = half{text: body[:i]}
			p.setSpawning(pid, spawns(callName(body)))
			if to, ok := strings.CutPrefix(body[i:], " <pid changed to "); ok {
				leader, _ := cutPID(to)
				p.supersede(leader, pid)
			}
			return
		}
	}
	switch e, closed := parseCall(body); {
	case e.Kind == Call:
		p.abandon(pid)
		p.send(pid, e)
	case !closed || strings.Contains(body, " =") || strings.HasSuffix(body, ")"):
		p.send(pid, e)
	default: // the program's own message: "setuid(5) failed"
	}
}

func (p *parser) resume(pid int, text string) {
	name, rest, _ := strings.Cut(text, " resumed>")
	first := p.begun[pid]
	if callName(first.text) != name || name == "" {
		p.abandon(pid)
		p.send(pid, Event{Kind: Garbled, Name: name})
		return
	}
	delete(p.begun, pid)
	e, _ := parseCall(first.text + strings.TrimPrefix(rest, " <unfinished ...>"))
	e.Former = first.former
	if e.Former != 0 && e.Kind == Call {
		e.Result, e.Errno = "0", "" // nothing else changes a thread's ID, whatever strace could read
	}
	p.send(pid, e)
	p.setSpawning(pid, false)
}

// abandon reports a thread's unfinished call as one that did not return.
func (p *parser) abandon(pid int) {
	first, ok := p.begun[pid]
	if !ok {
		return
	}
	delete(p.begun, pid)
	name := callName(first.text)
	args, _, _ := split(strings.TrimPrefix(first.text, name+"("))
	p.send(pid, Event{Kind: Call, Name: name, Args: withoutNames(name, args), Result: "?"})
	p.setSpawning(pid, false)
}

func (p *parser) exit(pid int, text string) {
	if by, ok := strings.CutPrefix(text, "superseded by execve in pid "); ok {
		former, _ := cutPID(by)
		p.supersede(pid, former)
	} else if e, ok := parseExit(text); ok {
		p.abandon(pid)
		p.send(pid, e)
	}
}

// supersede hands an unfinished exec to the ID that its thread is taking over.
func (p *parser) supersede(leader, former int) {
	exec, ok := p.begun[former]
	if !ok || leader == former {
		return
	}
	if p.isFirstThread(leader, false) {
		p.rename(0, leader)
		p.nameFirstThread(leader, p.line)
	}
	p.abandon(leader)
	delete(p.begun, former)
	p.forget(former)
	p.begun[leader] = half{text: exec.text, former: former}
}

func (p *parser) rename(from, to int) {
	if call, ok := p.begun[from]; ok {
		delete(p.begun, from)
		p.begun[to] = call
	}
}

func (p *parser) finish() {
	if p.interrupted != "" {
		p.parse("")
	}
	for _, pid := range slices.Sorted(maps.Keys(p.begun)) {
		p.abandon(pid)
	}
}
