package samepage

// AnyName returns options under which a member asks for, and admits, any name, as
// the first release does.
func AnyName(o Options, on bool) Options {
	o.anyName = on
	return o
}
