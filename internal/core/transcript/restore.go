package transcript

import (
	"bytes"
	"cmp"
	"encoding/json"
	"reflect"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/samepage-go/samepage/internal/core/jsonline"
)

// A tool such as jq may spread a line over many, sort its fields, and spell its
// strings another way. Restoring undoes only that. It keeps every field, unknown
// and repeated ones too, so the check and the trailer judge all that any JSON
// reader could see in the file.

// maxDepth is deeper than any line nests.
const maxDepth = 8

// fieldOrder lists the fields of each object as they are written, by the name of
// the field that holds it. A whole line has the name "".
var fieldOrder = func() map[string][]string {
	order := map[string][]string{"statements": {"label", "key", "signed", "signature"}}
	listFields(order, "", reflect.TypeFor[headerLine]())
	order[""] = append(order[""], "proof", "position", "proves", "does_not_prove", "statements", "packet")
	listFields(order, "", reflect.TypeFor[otherLine]())
	order[""] = append(order[""], "check")
	return order
}()

func listFields(order map[string][]string, holder string, t reflect.Type) {
	for t.Kind() == reflect.Pointer || t.Kind() == reflect.Slice {
		t = t.Elem()
	}
	if t.Kind() != reflect.Struct {
		return
	}
	for field := range t.Fields() {
		name := holder
		if !field.Anonymous {
			name, _, _ = strings.Cut(field.Tag.Get("json"), ",")
			order[holder] = append(order[holder], name)
		}
		listFields(order, name, field.Type)
	}
}

// restored returns the JSON object that begins with the line just read, as it was
// exported, or nil if there is none. It reads on to the object's end.
func (r *Reader) restored(line []byte) []byte {
	r.spread = append(r.spread[:0], line...)
	if line[0] != '{' {
		return nil
	}
	for open := opens(line); open > 0; open += opens(line) {
		if open > maxDepth || len(r.spread) > MaxLine || !r.scanner.Scan() {
			return nil
		}
		r.scanned++
		line = bytes.TrimSpace(r.scanner.Bytes())
		r.spread = append(append(r.spread, '\n'), line...)
	}
	if !utf8.Valid(r.spread) || !json.Valid(r.spread) {
		return nil
	}
	whole, _ := restore(r.spread, "", 0)
	return whole
}

// opens counts the brackets that a line leaves open.
func opens(line []byte) (n int) {
	for i := 0; i < len(line); i++ {
		switch line[i] {
		case '"':
			i += stringSize(line[i:]) - 1
		case '{', '[':
			n++
		case '}', ']':
			n--
		}
	}
	return n
}

// stringSize returns the length of the JSON string that text begins with.
func stringSize(text []byte) int {
	for i := 1; i < len(text); i++ {
		switch text[i] {
		case '\\':
			i++
		case '"':
			return i + 1
		}
	}
	return len(text)
}

// between is what may stand between the values of valid JSON.
const between = " \t\r\n,:"

// restore returns the value that text begins with, as it was exported, and the
// text after it. text is the tail of valid JSON, and holder the value's name. The
// value is nil if it is larger or deeper than any line's.
func restore(text []byte, holder string, depth int) (value, rest []byte) {
	switch text = bytes.TrimLeft(text, between); text[0] {
	case '"':
		size := stringSize(text)
		return respell(text[:size]), text[size:]
	case '{', '[':
		return restoreItems(text, holder, depth)
	}
	size := bytes.IndexAny(text, between+"]}")
	return text[:size], text[size:]
}

func restoreItems(text []byte, holder string, depth int) (value, rest []byte) {
	const maxItems = 64
	type item struct {
		rank int
		text []byte
	}
	var items []item
	for rest = bytes.TrimLeft(text[1:], between); rest[0] != '}' && rest[0] != ']'; rest = bytes.TrimLeft(rest, between) {
		if depth == maxDepth || len(items) == maxItems {
			return nil, nil
		}
		name, rank, label := holder, 0, []byte(nil)
		if text[0] == '{' {
			label, rest = restore(rest, "", depth)
			name = string(label[1 : len(label)-1])
			rank, label = slices.Index(fieldOrder[holder], name), slices.Concat(label, []byte(":"))
			if rank < 0 { // a later format may add fields
				rank = len(fieldOrder[holder]) - 2
			}
		}
		if value, rest = restore(rest, name, depth+1); value == nil {
			return nil, nil
		}
		items = append(items, item{rank, append(label, value...)})
	}
	slices.SortStableFunc(items, func(a, b item) int { return cmp.Compare(a.rank, b.rank) })
	value = append(make([]byte, 0, len(text)-len(rest)+1), text[0])
	for i, item := range items {
		if i > 0 {
			value = append(value, ',')
		}
		value = append(value, item.text...)
	}
	return append(value, rest[0]), rest[1:]
}

// respell returns a valid JSON string as it was exported.
func respell(quoted []byte) []byte {
	if !bytes.ContainsFunc(quoted, func(r rune) bool { return r == '\\' || r >= utf8.RuneSelf }) {
		return quoted
	}
	var s string
	_ = json.Unmarshal(quoted, &s)   // it is valid
	quoted, _ = jsonline.Marshal(&s) // a string always marshals
	return bytes.TrimSpace(quoted)
}
