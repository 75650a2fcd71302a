package membership

import (
	"encoding/json"
	"time"
)

// textDuration is a duration in Go's notation, such as "1.5s".
type textDuration time.Duration

func (d textDuration) MarshalText() ([]byte, error) { return []byte(time.Duration(d).String()), nil }

func (d *textDuration) UnmarshalText(text []byte) error {
	parsed, err := time.ParseDuration(string(text))
	*d = textDuration(parsed)
	return err
}

type policyJSON struct {
	Order      *Order        `json:"order"`
	Grace      *textDuration `json:"grace"`
	Timeout    *textDuration `json:"timeout"`
	EvictAfter *textDuration `json:"evict_after"`
	Heartbeat  *textDuration `json:"heartbeat"`
	Title      *string       `json:"title,omitempty"`
}

func (p *Policy) fields() *policyJSON {
	return &policyJSON{&p.Order, (*textDuration)(&p.Grace), (*textDuration)(&p.Timeout), (*textDuration)(&p.EvictAfter), (*textDuration)(&p.Heartbeat), &p.Title}
}

// MarshalJSON writes durations in Go's notation.
func (p Policy) MarshalJSON() ([]byte, error) {
	fields := p.fields()
	if p.Title == "" {
		fields.Title = nil
	}
	return json.Marshal(fields)
}

// UnmarshalJSON reads what MarshalJSON wrote.
func (p *Policy) UnmarshalJSON(data []byte) error { return json.Unmarshal(data, p.fields()) }
