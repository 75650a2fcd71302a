package journal

import (
	"bytes"
	"slices"

	"github.com/samepage-go/samepage/store"
)

// Memory is a KV without a file, for one goroutine. A new member is set up in
// one, so that its file can be made whole in a single step.
type Memory struct {
	tables map[store.Table][]store.Write // by rising key
}

func (m *Memory) find(t store.Table, key []byte) (int, bool) {
	return slices.BinarySearchFunc(m.tables[t], key, func(w store.Write, key []byte) int { return bytes.Compare(w.Key, key) })
}

// Get returns a value, or nil.
func (m *Memory) Get(t store.Table, key []byte) ([]byte, error) {
	if i, found := m.find(t, key); found {
		return m.tables[t][i].Value, nil
	}
	return nil, nil
}

// Scan visits the keys from `from` on.
func (m *Memory) Scan(t store.Table, from []byte, visit func(key, value []byte) bool) error {
	i, _ := m.find(t, from)
	for _, w := range m.tables[t][i:] {
		if !visit(w.Key, w.Value) {
			break
		}
	}
	return nil
}

// Commit makes the writes.
func (m *Memory) Commit(writes []store.Write) error {
	if m.tables == nil {
		m.tables = map[store.Table][]store.Write{}
	}
	for _, w := range writes {
		switch i, found := m.find(w.Table, w.Key); {
		case found && w.Value == nil:
			m.tables[w.Table] = slices.Delete(m.tables[w.Table], i, i+1)
		case found:
			m.tables[w.Table][i] = w
		case w.Value != nil:
			m.tables[w.Table] = slices.Insert(m.tables[w.Table], i, w)
		}
	}
	return nil
}

// Rewrite drops the entries that keep rejects, and makes the writes.
func (m *Memory) Rewrite(keep func(t store.Table, key, value []byte) bool, writes []store.Write) error {
	for t, entries := range m.tables {
		m.tables[t] = slices.DeleteFunc(entries, func(w store.Write) bool { return !keep(t, w.Key, w.Value) })
	}
	return m.Commit(writes)
}

// Writes returns the whole contents.
func (m *Memory) Writes() []store.Write {
	var all []store.Write
	for _, entries := range m.tables {
		all = append(all, entries...)
	}
	return all
}
