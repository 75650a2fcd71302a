package mls

import (
	"crypto/ed25519"
	"reflect"
	"slices"
	"testing"
)

func TestVectorsTreeMath(t *testing.T) {
	type vector struct {
		Leaves                       LeafIndex `json:"n_leaves"`
		Nodes                        nodeIndex `json:"n_nodes"`
		Root                         nodeIndex
		Left, Right, Parent, Sibling []*nodeIndex
	}
	eachVector(t, "tree-math", 10, func(t *testing.T, v vector) {
		tr := &tree{make([]node, v.Nodes)}
		if tr.width() != v.Leaves || tr.root() != v.Root {
			t.Fatalf("width %d and root %d, want %d and %d", tr.width(), tr.root(), v.Leaves, v.Root)
		}
		for x := range v.Nodes {
			var got [4]*nodeIndex
			if !x.isLeaf() {
				got[0], got[1] = new(x.left()), new(x.right())
			}
			if x != tr.root() {
				got[2], got[3] = new(x.parent()), new(x.sibling())
			}
			if !reflect.DeepEqual(got, [4]*nodeIndex{v.Left[x], v.Right[x], v.Parent[x], v.Sibling[x]}) {
				t.Fatalf("wrong neighbours for node %d", x)
			}
		}
	})
}

func TestVectorsTreeValidation(t *testing.T) {
	type vector struct {
		Tree        hexBytes
		GroupID     hexBytes   `json:"group_id"`
		Hashes      []hexBytes `json:"tree_hashes"`
		Resolutions [][]nodeIndex
	}
	eachVector(t, "tree-validation", 14, func(t *testing.T, v vector) {
		tr := reencodes(t, v.Tree, readTree)
		if len(tr.nodes) != len(v.Hashes) {
			t.Fatalf("%d nodes, want %d", len(tr.nodes), len(v.Hashes))
		}
		for x := range nodeIndex(len(tr.nodes)) {
			if got := tr.appendResolution(nil, x); !slices.Equal(got, v.Resolutions[x]) {
				t.Fatalf("resolution of %d = %v, want %v", x, got, v.Resolutions[x])
			}
			h := tr.hash(x)
			sameBytes(t, "tree hash", h[:], v.Hashes[x])
		}
		noError(t, tr.check(v.GroupID))
	})
}

// TestVectorsTreeOperations works on the tree directly, since the vectors lack
// the group ID that validating a proposal takes.
func TestVectorsTreeOperations(t *testing.T) {
	type vector struct {
		Proposal   hexBytes
		Sender     LeafIndex `json:"proposal_sender"`
		Before     hexBytes  `json:"tree_before"`
		After      hexBytes  `json:"tree_after"`
		HashBefore hexBytes  `json:"tree_hash_before"`
		HashAfter  hexBytes  `json:"tree_hash_after"`
	}
	eachVector(t, "tree-operations", 5, func(t *testing.T, v vector) {
		tr := mustDecode(t, v.Before, readTree)
		sameBytes(t, "hash before", tr.rootHash(), v.HashBefore)
		switch p := mustDecode(t, v.Proposal, readProposal); p.kind {
		case proposalAdd:
			_, err := tr.add(p.add.leaf, 0)
			noError(t, err)
		case proposalUpdate:
			tr.replace(v.Sender, p.update)
		default:
			tr.replace(p.remove, nil)
			tr.truncate()
		}
		sameBytes(t, "tree after", tr.appendTo(nil), v.After)
		sameBytes(t, "hash after", tr.rootHash(), v.HashAfter)
	})
}

type treeKEMVector struct {
	GroupID   hexBytes `json:"group_id"`
	Epoch     uint64
	Confirmed hexBytes `json:"confirmed_transcript_hash"`
	Tree      hexBytes `json:"ratchet_tree"`
	Leaves    []struct {
		Index       LeafIndex
		Encryption  hexBytes `json:"encryption_priv"`
		Signature   hexBytes `json:"signature_priv"`
		PathSecrets []struct {
			Node   nodeIndex
			Secret hexBytes `json:"path_secret"`
		} `json:"path_secrets"`
	} `json:"leaves_private"`
	Paths []struct {
		Sender       LeafIndex
		Path         hexBytes   `json:"update_path"`
		PathSecrets  []hexBytes `json:"path_secrets"`
		CommitSecret hexBytes   `json:"commit_secret"`
		HashAfter    hexBytes   `json:"tree_hash_after"`
	} `json:"update_paths"`
}

func TestVectorsTreeKEM(t *testing.T) {
	eachVector(t, "treekem", 11, func(t *testing.T, v treeKEMVector) {
		before := mustDecode(t, v.Tree, readTree)
		private, signers := map[LeafIndex]privateKeys{}, map[LeafIndex]ed25519.PrivateKey{}
		for _, l := range v.Leaves {
			keys := privateKeys{l.Index.node(): keyPairOf(secret(l.Encryption))}
			for _, s := range l.PathSecrets {
				keys[s.Node] = deriveKeyPair(secret(s.Secret).derive("node"))
			}
			if len(keys.within(before)) != len(keys) {
				t.Fatalf("the private keys of leaf %d do not match the tree", l.Index)
			}
			private[l.Index], signers[l.Index] = keys, ed25519.NewKeyFromSeed(l.Signature)
		}
		context := func(tr *tree) []byte {
			return groupContext{protocolVersion, cipherSuite, v.GroupID, v.Epoch, tr.rootHash(), v.Confirmed, nil}.appendTo(nil)
		}
		// receive has every other member process path.
		receive := func(sender LeafIndex, path *updatePath, wantHash, wantCommitSecret []byte) map[LeafIndex][]byte {
			after := before.clone()
			steps, err := after.merge(sender, path, nil, v.GroupID)
			noError(t, err)
			sameBytes(t, "tree hash", after.rootHash(), wantHash)
			pathSecrets := make(map[LeafIndex][]byte)
			for l := range after.leaves {
				if l == sender {
					continue
				}
				keys := private[l].within(after)
				pathSecret, unlocked, err := keys.open(l, path, steps, context(after))
				noError(t, err)
				commitSecret, err := keys.learn(after, unlocked, pathSecret)
				noError(t, err)
				sameBytes(t, "commit secret", commitSecret[:], wantCommitSecret)
				pathSecrets[l] = pathSecret
			}
			return pathSecrets
		}
		for _, p := range v.Paths {
			got := receive(p.Sender, reencodes(t, p.Path, readUpdatePath), p.HashAfter, p.CommitSecret)
			for l, want := range p.PathSecrets {
				sameBytes(t, "path secret", got[LeafIndex(l)], want)
			}
			after := before.clone()
			fresh := after.refresh(p.Sender, nil, signers[p.Sender], v.GroupID)
			noError(t, fresh.seal(after, context(after)))
			receive(p.Sender, &fresh.updatePath, after.rootHash(), fresh.commitSecret[:])
		}
	})
}
