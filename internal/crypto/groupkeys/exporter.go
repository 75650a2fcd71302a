package groupkeys

// appLabels begins the MLS exporter label of every key that an app asks for.
// None of samepage's own labels begins so.
const appLabels = "samepage app v1 "

func (g group) Export(label string, context []byte, size int) []byte {
	return g.mls.Export(appLabels+label, context, size)
}

func (g group) Authenticator() []byte { return g.mls.EpochAuthenticator() }
