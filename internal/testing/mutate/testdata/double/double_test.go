package double

import "testing"

func TestDouble(t *testing.T) {
	if got := double(3); got != 6 {
		t.Fatalf("twice 3 is %d", got)
	}
}
