package transport

import "context"

// Lister is a Transport that can say which rooms its server holds.
type Lister interface {
	// Rooms lists those that the login may see, in any order. The list may hold
	// names that are no room's UUID.
	Rooms(ctx context.Context) ([]Room, error)
}
