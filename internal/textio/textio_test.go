package textio

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf16"
	"unicode/utf8"
)

func wide(order binary.AppendByteOrder, text string) string {
	var b []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		b = order.AppendUint16(b, unit)
	}
	return string(b)
}

func all(r io.Reader, limit int) (lines []string, err error) {
	for l := NewLines(r, limit); ; {
		line, err := l.Next()
		if errors.Is(err, io.EOF) {
			return lines, nil
		} else if err != nil {
			return lines, err
		}
		lines = append(lines, line)
	}
}

func TestTextAsPeopleSaveIt(t *testing.T) {
	want := []string{"one", "", "twö 😀", "three"}
	lf := strings.Join(want, "\n")
	crlf := strings.ReplaceAll(lf, "\n", "\r\n") + "\r\n"
	for name, input := range map[string]string{
		"plain": lf + "\n", "no final newline": lf, "CRLF": crlf, "CR": strings.ReplaceAll(lf, "\n", "\r"), "BOM": "\ufeff" + lf,
		"UTF-16LE": wide(binary.LittleEndian, "\ufeff"+crlf), "UTF-16BE": wide(binary.BigEndian, "\ufeff"+crlf),
		"unmarked UTF-16LE": wide(binary.LittleEndian, lf), "unmarked UTF-16BE": wide(binary.BigEndian, lf),
	} {
		for _, r := range []io.Reader{strings.NewReader(input), iotest.OneByteReader(strings.NewReader(input))} {
			if got, err := all(r, 100); err != nil || !slices.Equal(got, want) {
				t.Errorf("%s: %q, %v", name, got, err)
			}
		}
	}
}

func TestUndecodableTextNamesItsLineAndCause(t *testing.T) {
	for input, want := range map[string]string{
		"ok\ncaf\xe9\n":           "line 2 is not UTF-8",
		"ok\nx\x00y\n":            "line 2 holds a zero byte",
		"ok\n123456789\n":         "line 2 is longer than the limit of 8",
		"\xff\xfe\x00\x00a":       "UTF-32",
		"\xff\xfea\x00b":          "line 1: the text is UTF-16, but broken",
		"\xff\xfe\x00\xd8a\x00\n": "UTF-16, but broken",
	} {
		if _, err := all(strings.NewReader(input), 8); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v, want %q", input, err, want)
		}
	}
}

func TestALineLongerThanTheBuffer(t *testing.T) {
	long := strings.Repeat("x", 3<<20)
	if got, err := all(strings.NewReader(long+"\r\nend"), len(long)); err != nil || !slices.Equal(got, []string{long, "end"}) {
		t.Errorf("%d lines, %v", len(got), err)
	}
}

func TestATypedLineDoesNotWaitForMore(t *testing.T) {
	for _, typed := range []string{"\n", "a\n", "a\r\n"} {
		l := NewLines(io.MultiReader(strings.NewReader(typed), readerFunc(func() { t.Errorf("%q: read on", typed) })), 8)
		if line, err := l.Next(); err != nil || line != strings.TrimSpace(typed) || l.Ready() {
			t.Errorf("%q: %q, %v", typed, line, err)
		}
	}
}

type readerFunc func()

func (f readerFunc) Read([]byte) (int, error) { f(); return 0, io.EOF }

func TestEscape(t *testing.T) {
	for text, want := range map[string]string{
		"<b>zoë</b> 👩‍💻": "<b>zoë</b> 👩‍💻", "\x1b[2Ja\nb\u009b": `\x1b[2Ja\nb\u009b`, "a\u202eb\u2028": `a\u202eb\u2028`, "\xff": `\xff`,
	} {
		if got := Escape(text); got != want {
			t.Errorf("%q: got %s, want %s", text, got, want)
		}
	}
}

func FuzzLines(f *testing.F) {
	f.Add([]byte("a\r\nb\rc\n"))
	f.Add([]byte(wide(binary.LittleEndian, "\ufeff😀\n")))
	f.Fuzz(func(t *testing.T, data []byte) {
		lines, _ := all(bytes.NewReader(data), 64)
		for _, line := range lines {
			if !utf8.ValidString(line) || len(line) > 64 || strings.ContainsAny(line, "\r\n\x00") || strings.Contains(Escape(line), "\x1b") {
				t.Fatalf("line %q", line)
			}
		}
	})
}
