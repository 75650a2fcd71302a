package samepage

// AnyName returns options under which a member asks for, and admits, any name, as
// version 1 does.
func AnyName(o Options, on bool) Options {
	o.anyName = on
	return o
}
