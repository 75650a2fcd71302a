package chain

// Verdict is the judgement on a room, or on a file about one.
type Verdict string

// The verdicts.
const (
	// Consistent: every member has signed for the same packets in the same order.
	Consistent Verdict = "consistent"
	// Unconfirmed: nothing conflicts, but some packet lacks someone's ack.
	Unconfirmed Verdict = "unconfirmed"
	// Forked: two signed claims contradict each other.
	Forked Verdict = "forked"
	// Invalid: a file fails verification.
	Invalid Verdict = "invalid"
)
