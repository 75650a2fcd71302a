// Package mls implements the group key agreement of RFC 9420 (Messaging Layer
// Security) for cipher suite 1, with basic credentials and with handshake
// messages as PublicMessage. Applications take their keys from [Group.Export].
//
// Key packages, commits and Welcomes cross the API as encoded MLSMessages.
// Section numbers in comments are those of the RFC.
//
// A [Group] is one member's view of one epoch, and never changes. The package
// does no I/O, starts no goroutine and reads no clock, so whether a message is
// valid depends on its bytes and the group alone. For that reason signatures
// are checked by the rules of ZIP-215, and leaf lifetimes are not compared with
// the time.
package mls

import "errors"

// Limits, which bound the memory and time that any input can cost.
const (
	// MaxMembers is the most members that a group can hold.
	MaxMembers = 1 << maxDepth
	// MaxIdentitySize is the longest identity that this package issues, in bytes.
	MaxIdentitySize = 512
	// MaxGroupIDSize is the longest group ID, in bytes.
	MaxGroupIDSize = 255
	// MaxAuthenticatedDataSize is the most authenticated data in a commit, in bytes.
	MaxAuthenticatedDataSize = 1 << 20
	// MaxMessageSize is the longest commit, Welcome or stored group, in bytes.
	MaxMessageSize = 64 << 20

	maxDepth               = 14
	maxLeafSize            = 1024
	maxKeyPackageSize      = 2048
	maxExtensions          = 32
	maxGroupExtensionsSize = 4096
	maxProposals           = 2 * MaxMembers
	maxPSKs                = 64
)

// Errors that callers may want to tell apart, with [errors.Is].
var (
	// ErrRemoved reports an authentic commit that removes this member.
	ErrRemoved = errors.New("mls: the commit removes this member")
	// ErrOwnCommit reports a commit from this member, which only the
	// [Staged] that came with it can apply.
	ErrOwnCommit = errors.New("mls: the commit is this member's own; use its staged group")
	// ErrWrongEpoch reports a message for another epoch of the group.
	ErrWrongEpoch = errors.New("mls: the message is for another epoch")
	// ErrNotWelcomed reports a Welcome with no entry for our key package.
	ErrNotWelcomed = errors.New("mls: the Welcome is not for this key package")
	// ErrDuplicateKey reports a signature or encryption key that would appear
	// twice in the group.
	ErrDuplicateKey = errors.New("mls: a key is already in use in the group")
	// ErrFull reports an add to a group of [MaxMembers].
	ErrFull = errors.New("mls: the group is full")
)

// The kinds of the remaining errors.
var (
	errMalformed       = errors.New("mls: malformed")
	errLimit           = errors.New("mls: over the limit")
	errUnsupported     = errors.New("mls: unsupported")
	errSigner          = errors.New("mls: wrong signing key")
	errSignature       = errors.New("mls: bad signature")
	errMembershipTag   = errors.New("mls: bad membership tag")
	errConfirmationTag = errors.New("mls: bad confirmation tag")
	errDecrypt         = errors.New("mls: cannot decrypt")
	errWrongGroup      = errors.New("mls: the message is for another group")
	errNoMember        = errors.New("mls: no such member")
	errPublicKey       = errors.New("mls: unusable encryption key")
	errLeaf            = errors.New("mls: invalid leaf node")
	errKeyPackage      = errors.New("mls: invalid key package")
	errProposals       = errors.New("mls: invalid proposal list")
	errPSK             = errors.New("mls: unusable pre-shared key")
	errPath            = errors.New("mls: invalid update path")
	errPathSecret      = errors.New("mls: path secret does not match the tree")
	errParentHash      = errors.New("mls: bad parent hash")
	errTree            = errors.New("mls: invalid ratchet tree")
	errStored          = errors.New("mls: stored state is damaged")
)
