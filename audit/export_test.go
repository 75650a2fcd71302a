package audit

// SetResidentPages makes short histories spill, and returns the undoing.
func SetResidentPages(n int) func() {
	old := residentPages
	residentPages = n
	return func() { residentPages = old }
}
