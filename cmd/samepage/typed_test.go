package main

import (
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/alecthomas/kong"
)

func TestDurationsAsPeopleTypeThem(t *testing.T) {
	const day = 24 * time.Hour
	for text, want := range map[string]time.Duration{
		"200ms": 200 * time.Millisecond, "1h30m": 90 * time.Minute, "0": 0, "7d": 7 * day, "7D": 7 * day, "2w": 14 * day, "1.5d": 36 * time.Hour,
		".5d": 12 * time.Hour, "1d12h": 36 * time.Hour, "7 days": 7 * day, " 1 hour 30 min ": 90 * time.Minute, "10sec": 10 * time.Second, "3650d": 3650 * day,
	} {
		if got, err := parseDuration(text); got != want || err != nil {
			t.Errorf("%q is %s (%v), want %s", text, got, err, want)
		}
	}
	for text, want := range map[string]string{
		"10": "write 10s for seconds", "1.5": "write 1.5s", "": "not a duration", "1M": "not a duration", "1 month": "not a duration", "1,5h": "not a duration",
		"1d12": "not a duration", "-1d": "not a duration", "1:30": "not a duration", "999999d": "too long", "15000w 15000w": "too long",
	} {
		if got, err := parseDuration(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q is %s (%v), want an error with %q", text, got, err, want)
		}
	}
}

func TestEveryDurationFlagTakesDays(t *testing.T) {
	flags := 0
	for _, command := range model().Children {
		for _, f := range command.Flags {
			kind := f.Target.Type()
			if f.PlaceHolder != "D" && kind != reflect.TypeFor[time.Duration]() && kind != reflect.TypeFor[*time.Duration]() {
				continue
			}
			flags++
			got := reflect.New(kind).Elem()
			if err := f.Parse(kong.Scan("7d"), got); err != nil || reflect.Indirect(got).Int() != int64(7*24*time.Hour) {
				t.Errorf("%s --%s 7d gave %v (%v)", command.Name, f.Name, got, err)
			}
		}
	}
	if flags < 5 {
		t.Errorf("found only %d flags", flags)
	}
}

func TestCompletion(t *testing.T) {
	app := model()
	for line, want := range map[string]string{
		"rek":                          "rekey",
		"comple":                       "completion",
		"--home status rek":            "rekey",
		"--home = status rek":          "rekey",
		"create --ev":                  "--evict-after",
		"status --hom":                 "--home",
		"create --order ":              "all membership",
		"create --order =":             "all membership",
		"create --order = m":           "membership",
		"create --order=m":             "--order=membership",
		"create --name ":               "",
		"probe --json --fault swa":     "swap swap-expiry",
		"completion ":                  "bash zsh fish",
		"audit a.jsonl b":              anyFile,
		"--home ":                      anyFile,
		"send status":                  "",
		"join --name status --server ": "",
	} {
		var got []string
		for _, found := range complete(app, strings.Split(line, " ")) {
			word, _, _ := strings.Cut(found, "\t")
			got = append(got, word)
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%q completes to %q, want %q", line, got, want)
		}
	}
}
