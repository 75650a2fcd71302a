//go:build unix && integration

package main

import (
	"regexp"
	"strings"
	"testing"
)

func TestEveryRowMeasuresSomething(t *testing.T) {
	t.Setenv("GORACE", "atexit_sleep_ms=0") // or each launcher lingers for a second
	figure := regexp.MustCompile(`(?m)^\|[^|]+\|[0.]*[1-9]`)
	nonsense := regexp.MustCompile(`NaN|Inf|%!`)
	for _, name := range rowNames() {
		t.Run(name, func(t *testing.T) {
			var table, remarks strings.Builder
			err := run(t.Context(), []string{"-rows", name, "-scale", "0.001", "-released=", "-cpuprofile", t.TempDir()}, &table, &remarks)
			if err != nil {
				t.Fatal(err)
			}
			if !figure.MatchString(table.String()) || nonsense.MatchString(table.String()) {
				t.Errorf("want figures, got\n%s", &table)
			}
			if !strings.Contains(remarks.String(), "Method of "+name+": ") {
				t.Errorf("want a method, got\n%s", &remarks)
			}
		})
	}
}
