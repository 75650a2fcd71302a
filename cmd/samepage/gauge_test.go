package main

import (
	"context"
	"testing"
	"testing/synctest"
	"time"
)

func TestAWaitForAcksStandsStillDuringAnUpload(t *testing.T) {
	for _, upload := range []time.Duration{0, time.Minute} {
		synctest.Test(t, func(t *testing.T) {
			const timeout = 2500 * time.Millisecond
			g, began := new(gauge), time.Now()
			g.uploadBy.Store(new(began.Add(upload + time.Millisecond)))
			ctx, cancel := g.withTimeout(t.Context(), timeout)
			defer cancel()
			<-ctx.Done()
			if err := context.Cause(ctx); time.Since(began) != upload+timeout || err.Error() != "waited 2.5s" {
				t.Errorf("%v, after %s, with an upload of %s", err, time.Since(began), upload)
			}
		})
	}
}
