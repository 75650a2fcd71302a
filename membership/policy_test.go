package membership

import (
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/samepage-go/samepage/internal/core/wire"
)

const (
	ms  = time.Millisecond
	sec = time.Second
)

func TestPolicyDefaults(t *testing.T) {
	for given, want := range map[Policy]Policy{
		{}:                                   {OrderAll, sec, 30 * sec, 0, 0, ""},
		{Order: OrderMembership}:             {OrderMembership, sec, 30 * sec, 0, 0, ""},
		{Grace: 10 * ms}:                     {OrderAll, 10 * ms, 30 * sec, 0, 0, ""},
		{Grace: time.Minute}:                 {OrderAll, time.Minute, 4 * time.Minute, 0, 0, ""},
		{Timeout: sec}:                       {OrderAll, 250 * ms, sec, 0, 0, ""},
		{Timeout: time.Hour}:                 {OrderAll, sec, time.Hour, 0, 0, ""},
		{EvictAfter: 8 * sec}:                {OrderAll, sec, 30 * sec, 8 * sec, 2 * sec, ""},
		{EvictAfter: 8 * sec, Heartbeat: ms}: {OrderAll, sec, 30 * sec, 8 * sec, ms, ""},
	} {
		if got := given.WithDefaults(); got != want || got.Validate() != nil {
			t.Errorf("%+v becomes %+v (%v), want %+v", given, got, got.Validate(), want)
		}
	}
}

func TestBadPolicies(t *testing.T) {
	for policy, want := range map[Policy]string{
		{Order: "causal"}:                         `unknown order "causal"`,
		{Grace: ms - 1}:                           "1ms or more",
		{Timeout: -sec}:                           "1ms or more",
		{EvictAfter: -sec}:                        "negative",
		{Heartbeat: -sec}:                         "negative",
		{Timeout: longestWait + 1}:                "a year or less",
		{EvictAfter: longestWait + 1}:             "a year or less",
		{Grace: 1<<63 - 1}:                        "longer than grace",
		{Grace: sec, Timeout: sec}:                "longer than grace",
		{EvictAfter: 3 * ms}:                      "evict-after 4ms or more",
		{EvictAfter: 1}:                           "half of evict-after",
		{EvictAfter: 2 * sec, Heartbeat: sec + 1}: "half of evict-after",
	} {
		policy = policy.WithDefaults()
		if err := policy.Validate(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: got %v, want %q", policy, err, want)
		}
		if wire.Decode(wire.Encode(policy.code), new(Policy).code) == nil {
			t.Errorf("%+v decodes", policy)
		}
	}
}

func TestPolicyJSON(t *testing.T) {
	const text = `{"order":"membership","grace":"1.5s","timeout":"1m0s","evict_after":"0s","heartbeat":"250ms"}`
	policy := Policy{OrderMembership, 1500 * ms, time.Minute, 0, 250 * ms, ""}
	if got, err := json.Marshal(policy); err != nil || string(got) != text {
		t.Errorf("wrote %s, %v", got, err)
	}
	for text, want := range map[string]Policy{text: policy, `{"grace":"2s","timeout":null}`: {Grace: 2 * sec}, `null`: {}} {
		var got Policy
		if err := json.Unmarshal([]byte(text), &got); err != nil || got != want {
			t.Errorf("%s reads as %+v, %v", text, got, err)
		}
	}
	for _, text := range []string{`{"grace":5}`, `{"grace":"soon"}`, `{"order":1}`, `[]`} {
		if json.Unmarshal([]byte(text), new(Policy)) == nil {
			t.Errorf("%s is accepted", text)
		}
	}
}

func TestValidateName(t *testing.T) {
	longest := strings.Repeat("é", wire.MaxName/2)
	for name, valid := range map[string]bool{"a": true, "Zoë B.": true, longest: true, longest + "x": false, "": false, "\xff": false} {
		if err := ValidateName(name); (err == nil) != valid {
			t.Errorf("%q: %v", name, err)
		}
	}
}
