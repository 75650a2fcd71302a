package membership

// Exporter is a Group that can give secrets of its epoch to an app.
type Exporter interface {
	// Export derives size bytes that depend on the epoch, the label and the
	// context. No label yields the group's Secret, or anything made from it.
	Export(label string, context []byte, size int) []byte
	// Authenticator returns 32 bytes that two members share only if they agree on
	// the whole state of the epoch. They are no secret.
	Authenticator() []byte
}

// Exporter returns the present epoch's group, if we hold one and it can export.
func (a *Actor) Exporter() (Exporter, bool) {
	e, ok := a.group.(Exporter)
	return e, ok
}
