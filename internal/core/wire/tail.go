package wire

// Tail reports whether to code the fields that may end a body. Encoding writes
// them if they are needed, and decoding reads them if any bytes are left. To keep
// to one encoding, code them and then Require that they were needed.
func (c *Codec) Tail(needed bool) bool {
	if c.decoding {
		return len(c.buf) > 0
	}
	return needed
}
