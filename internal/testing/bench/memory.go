package main

import (
	"maps"
	"slices"

	"github.com/samepage-go/samepage/store"
)

// memory is a journal.KV for set-up. Unlike journal.Memory it takes keys in any
// order at no extra cost, which long histories need, and its scans are slow.
type memory map[string][]byte // by table and key

func memoryKey(t store.Table, key []byte) string { return string([]byte{byte(t)}) + string(key) }

func (m memory) Get(t store.Table, key []byte) ([]byte, error) { return m[memoryKey(t, key)], nil }

func (m memory) Scan(t store.Table, from []byte, visit func(key, value []byte) bool) error {
	first := memoryKey(t, from)
	for _, key := range slices.Sorted(maps.Keys(m)) {
		if key >= first && (key[0] != byte(t) || !visit([]byte(key[1:]), m[key])) {
			break
		}
	}
	return nil
}

func (m memory) Commit(writes []store.Write) error {
	for _, w := range writes {
		if key := memoryKey(w.Table, w.Key); w.Value == nil {
			delete(m, key)
		} else {
			m[key] = w.Value
		}
	}
	return nil
}

func (m memory) Rewrite(keep func(t store.Table, key, value []byte) bool, writes []store.Write) error {
	maps.DeleteFunc(m, func(key string, value []byte) bool { return !keep(store.Table(key[0]), []byte(key[1:]), value) })
	return m.Commit(writes)
}

// writes returns the whole contents, in order.
func (m memory) writes() (all []store.Write) {
	for _, key := range slices.Sorted(maps.Keys(m)) {
		all = append(all, store.Write{Table: store.Table(key[0]), Key: []byte(key[1:]), Value: m[key]})
	}
	return all
}
