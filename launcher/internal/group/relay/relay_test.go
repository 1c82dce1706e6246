package relay

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// pipeSink returns a Sink, what reads from it, and what closes it.
func pipeSink(t *testing.T) (sink *Sink, reader, writer *os.File) {
	reader, writer, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _, _ = reader.Close(), writer.Close() })
	return newSink(int(writer.Fd())), reader, writer
}

func newStream(t *testing.T, sink *Sink, prefix string) (*Stream, *os.File) {
	s, err := NewStream(sink, prefix)
	if err != nil {
		t.Fatal(err)
	}
	writeEnd := os.NewFile(uintptr(s.WriteEnd), prefix)
	t.Cleanup(func() { _ = writeEnd.Close() })
	return s, writeEnd
}

// relayed returns what comes out when each text is the output of one run.
func relayed(t *testing.T, runs ...string) string {
	sink, reader, writer := pipeSink(t)
	s, in := newStream(t, sink, "a | ")
	go func() {
		for _, text := range runs {
			if _, err := in.WriteString(text); err != nil {
				t.Error(err)
			}
			s.EndRun()
		}
		<-s.Finish()
		_ = writer.Close()
	}()
	out, err := io.ReadAll(reader)
	if err != nil {
		t.Fatal(err)
	}
	return string(out)
}

func TestLines(t *testing.T) {
	full := strings.Repeat("x", MaxLine)
	for name, c := range map[string]struct {
		runs []string
		want string
	}{
		"plain":                          {[]string{"one\n\ntwo\r\n"}, "a | one\na | \na | two\r\n"},
		"JSON":                           {[]string{"{\"a\":1}\n {\n"}, "{\"a\":1}\na |  {\n"},
		"a priority":                     {[]string{"<3>bad\n<3>{}\n<8>x\n<3\n"}, "<3>a | bad\n<3>{}\na | <8>x\na | <3\n"},
		"unfinished at the end of a run": {[]string{"one\ntw", "", "three"}, "a | one\na | tw\na | three\n"},
		"as long as the limit":           {[]string{full + "\n"}, "a | " + full + "\n"},
		"longer":                         {[]string{full + full + "y\n"}, "a | " + full + "\na | " + full + "\na | y\n"},
	} {
		if got := relayed(t, c.runs...); got != c.want {
			t.Errorf("%s: got %.80q (%d bytes), want %.80q (%d)", name, got, len(got), c.want, len(c.want))
		}
	}
}

func TestLinesOfSeveralWritersStayWholeAndInOrder(t *testing.T) {
	const writers, lines = 4, 300
	padding := func(line int) string { return strings.Repeat("x", line*97%9000) }
	sink, reader, writer := pipeSink(t)
	var all sync.WaitGroup
	for w := range writers {
		s, in := newStream(t, sink, fmt.Sprint(w, " | "))
		all.Go(func() {
			for line := range lines {
				_, _ = fmt.Fprint(in, line, " ")
				_, _ = fmt.Fprintln(in, padding(line))
			}
			<-s.Finish()
		})
	}
	go func() {
		all.Wait()
		_ = writer.Close()
	}()
	var next [writers]int
	for scanner := bufio.NewScanner(reader); scanner.Scan(); {
		w := int(scanner.Text()[0] - '0')
		if w >= writers || scanner.Text() != fmt.Sprintf("%d | %d %s", w, next[w], padding(next[w])) {
			t.Fatalf("after %v comes %.40q", next, scanner.Text())
		}
		next[w]++
	}
	if next != [writers]int{lines, lines, lines, lines} {
		t.Errorf("the lines that came are %v", next)
	}
}

func TestAStalledReaderHoldsUpTheWriterAndNotTheCaller(t *testing.T) {
	sink, reader, writer := pipeSink(t)
	s, in := newStream(t, sink, "")
	if err := unix.SetNonblock(s.WriteEnd, true); err != nil {
		t.Fatal(err)
	}
	const line = "one run\n"
	written, refusals := 0, 0
	for ; refusals < 20; s.EndRun() {
		if written > 1<<20 {
			t.Fatal("the writer is never held up")
		}
		if _, err := unix.Write(s.WriteEnd, []byte(line)); err == nil {
			written, refusals = written+len(line), 0
			continue
		}
		refusals++
		time.Sleep(time.Millisecond) // lets the relay take more, if it would
	}
	go func() {
		<-s.Finish()
		_, _ = writer.Close(), in.Close()
	}()
	if out, err := io.ReadAll(reader); err != nil || len(out) != written {
		t.Errorf("%d of %d bytes came: %v", len(out), written, err)
	}
}

func TestAReaderThatHasGoneBreaksTheWritersPipe(t *testing.T) {
	sink, reader, _ := pipeSink(t)
	s, in := newStream(t, sink, "")
	_ = reader.Close()
	_, _ = in.WriteString("first\n")
	<-s.done
	if _, err := in.WriteString("second\n"); err == nil {
		t.Error("the writer can still write")
	}
}

// Cutting text into lines loses nothing, and no line is longer than the limit.
func FuzzNextLine(f *testing.F) {
	f.Add("a\n\nb", 0)
	f.Add("\nb\n", MaxLine+1)
	f.Fuzz(func(t *testing.T, text string, padding int) {
		text = strings.Repeat("x", min(max(padding, 0), 3*MaxLine)) + text
		var joined []byte
		for line, rest, ok := nextLine([]byte(text), true); ok; line, rest, ok = nextLine(rest, true) {
			if len(line) > MaxLine {
				t.Fatalf("a line has %d bytes", len(line))
			}
			joined = append(joined, line...)
		}
		if string(joined) != strings.ReplaceAll(text, "\n", "") {
			t.Fatal("the lines are not the text")
		}
	})
}
