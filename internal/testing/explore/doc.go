// Package explore is a test: it runs membership.Roster and membership.Actor,
// with fakekeys for MLS, through every history of a small room.
//
//	go test ./internal/testing/explore -run TestExplore -v -timeout 0 -users 5
//
// # The world
//
// One user founds a room and invites the others, who ask to join at any time.
// Members read the server's log at their own pace. Each has at most one
// membership packet in flight, as in internal/core/node, and the server orders those
// packets as it likes. Anyone may die at any point, leave, or be expelled, added
// or not. Any member may be marked away, dead or not, and may return.
//
// The committer adds, or removes, all who wait in one operation. Others arrive and
// leave while that is in flight, so it takes batches of every size. Tests require
// that it is replaced at each point of one.
//
// Only the users and the rekeys need a bound. Everyone is honest, all invites
// are made at the start and none expires, nobody joins twice, and the server
// shows everyone the same log.
//
// # Checks
//
// A ledger keeps its own account of the room, from the packets' bytes and from
// whether each was accepted; see ledger_test.go and check_test.go. The search
// also fails on any cycle without a return in it, so every history comes to
// rest once members stop returning.
//
// # Reductions
//
// Each may add histories, and loses none, up to renaming. These always apply:
//
//   - Everyone reads each packet at once, and may send at any position. What a
//     member sends depends only on how far it has read. So sending late, from an
//     old position, is the same as sending at that position and being delayed.
//   - Death is not a step. No member is ever made to act, so every history in
//     which it stops, with or without a last packet in flight, is already there.
//     For the same reason the checks for a room at rest are made in every state,
//     for each member that would be at rest if all the others died there.
//   - A Join, Left, Expel or Away is sent and ordered in one step. Its bytes do
//     not depend on when it was made, so it is enough to allow it at any time.
//   - Users join in a fixed order: until then they differ in name and key alone.
//   - A user that is out of the room is forgotten, with its packet in flight,
//     once the roster is seen to refuse that. Its UID never returns.
//   - Packets are not signed, and pIds are serial numbers. Apply leaves
//     signatures to its caller, and only compares pIds. Secrets too are only
//     compared, so they need differ only within one history.
//   - Apply, Observe and Next are memoised by the encoding of their inputs. Each
//     real call starts from a decoded copy, as it would after a restart.
//   - States are told apart by a 128-bit hash.
//
// The rest rely on more of the code. The flag -exact leaves them out, and a test
// compares the rooms that small searches reach with and without them.
//
//   - All pIds but the last pF's and the open pI's become one: none of them can
//     be current again.
//   - Fields that honest members only report, or compare with zero, are
//     flattened: Since, Going and Overtaken.
//   - One sender is tried for each Expel and Away. Any member that is not on its
//     way out has the same right to send them, and the sender leaves no trace.
//   - A Back is sent and ordered in one step: its sender does nothing between.
//   - A packet that the ledger says can never be accepted is ordered at once, if
//     that changes nothing. In its place, every state tries every such packet
//     that anyone could have sent. It must be rejected, and either earn a turn,
//     which is explored, or change nothing for anyone.
package explore
