package mls

import (
	"crypto/ed25519"
	"testing"
)

func mustDecode[T any](t testing.TB, data []byte, read func(*reader) T) T {
	t.Helper()
	v, err := decode(data, read)
	noError(t, err)
	return v
}

func TestVectorsDeserialization(t *testing.T) {
	eachVector(t, "deserialization", 14, func(t *testing.T, v struct {
		Header hexBytes `json:"vlbytes_header"`
		Length int
	},
	) {
		if got := mustDecode(t, v.Header, (*reader).length); got != v.Length {
			t.Fatalf("length = %d, want %d", got, v.Length)
		}
		sameBytes(t, "header", appendLength(nil, v.Length), v.Header)
	})
}

func TestVectorsCryptoBasics(t *testing.T) {
	type operation struct {
		Label                                    string
		Secret, Context, Value, Out              hexBytes
		Priv, Pub, Content, Signature, Plaintext hexBytes
		Ciphertext                               hexBytes
		KEMOutput                                hexBytes `json:"kem_output"`
		Length                                   int
		Generation                               uint32
	}
	type vector struct {
		RefHash    operation `json:"ref_hash"`
		Expand     operation `json:"expand_with_label"`
		Derive     operation `json:"derive_secret"`
		DeriveTree operation `json:"derive_tree_secret"`
		Sign       operation `json:"sign_with_label"`
		Encrypt    operation `json:"encrypt_with_label"`
	}
	eachVector(t, "crypto-basics", 1, func(t *testing.T, v vector) {
		ref := refHash(v.RefHash.Label, v.RefHash.Value)
		sameBytes(t, "RefHash", ref[:], v.RefHash.Out)
		o := v.Expand
		sameBytes(t, "ExpandWithLabel", secret(o.Secret).expand(o.Label, o.Context, o.Length), o.Out)
		derived := secret(v.Derive.Secret).derive(v.Derive.Label)
		sameBytes(t, "DeriveSecret", derived[:], v.Derive.Out)
		o = v.DeriveTree
		sameBytes(t, "DeriveTreeSecret", secret(o.Secret).expand(o.Label, appendU32(nil, o.Generation), o.Length), o.Out)

		o = v.Sign
		noError(t, verify(o.Pub, o.Label, o.Content, o.Signature))
		sameBytes(t, "signature", sign(ed25519.NewKeyFromSeed(o.Priv), o.Label, o.Content), o.Signature)

		o = v.Encrypt
		fresh, err := newSealer(o.Label, o.Context).seal(o.Pub, o.Plaintext)
		noError(t, err)
		for _, c := range []hpkeCiphertext{{o.KEMOutput, o.Ciphertext}, fresh} {
			plaintext, err := keyPairOf(secret(o.Priv)).decrypt(o.Label, o.Context, c)
			noError(t, err)
			sameBytes(t, "plaintext", plaintext, o.Plaintext)
		}
	})
}

type keyScheduleVector struct {
	GroupID hexBytes `json:"group_id"`
	Init    hexBytes `json:"initial_init_secret"`
	Epochs  []struct {
		TreeHash      hexBytes `json:"tree_hash"`
		Commit        hexBytes `json:"commit_secret"`
		PSK           hexBytes `json:"psk_secret"`
		Confirmed     hexBytes `json:"confirmed_transcript_hash"`
		Context       hexBytes `json:"group_context"`
		Joiner        hexBytes `json:"joiner_secret"`
		Welcome       hexBytes `json:"welcome_secret"`
		Init          hexBytes `json:"init_secret"`
		SenderData    hexBytes `json:"sender_data_secret"`
		Encryption    hexBytes `json:"encryption_secret"`
		ExporterKey   hexBytes `json:"exporter_secret"`
		Authenticator hexBytes `json:"epoch_authenticator"`
		External      hexBytes `json:"external_secret"`
		Confirmation  hexBytes `json:"confirmation_key"`
		Membership    hexBytes `json:"membership_key"`
		Resumption    hexBytes `json:"resumption_psk"`
		ExternalPub   hexBytes `json:"external_pub"`
		Exporter      struct {
			Label           string
			Context, Secret hexBytes
			Length          int
		}
	}
}

func TestVectorsKeySchedule(t *testing.T) {
	eachVector(t, "key-schedule", 1, func(t *testing.T, v keyScheduleVector) {
		same := func(what string, got secret, want []byte) { sameBytes(t, what, got[:], want) }
		init := secret(v.Init)
		for i, e := range v.Epochs {
			g := &Group{context: groupContext{protocolVersion, cipherSuite, v.GroupID, uint64(i), e.TreeHash, e.Confirmed, nil}}
			sameBytes(t, "group context", g.context.appendTo(nil), e.Context)
			schedule := newKeySchedule(joinerSecret(init, secret(e.Commit), g.context), secret(e.PSK))
			epoch := schedule.epochSecret(g.context)
			var resumption secret
			tag := g.begin(epoch, extras{onResumptionPSK: func(_ uint64, psk secret) { resumption = psk }})

			same("joiner", schedule.joiner, e.Joiner)
			same("welcome", schedule.welcomeSecret(), e.Welcome)
			same("init", g.keys.init, e.Init)
			same("exporter", g.keys.exporter, e.ExporterKey)
			same("membership", g.keys.membership, e.Membership)
			same("resumption", resumption, e.Resumption)
			same("sender data", epoch.derive("sender data"), e.SenderData)
			same("encryption", epoch.derive("encryption"), e.Encryption)
			same("external", epoch.derive("external"), e.External)
			same("external key", deriveKeyPair(epoch.derive("external")).public, e.ExternalPub)
			sameBytes(t, "confirmation tag", tag, mac(secret(e.Confirmation), e.Confirmed))
			sameBytes(t, "authenticator", g.EpochAuthenticator(), e.Authenticator)
			sameBytes(t, "export", g.Export(e.Exporter.Label, e.Exporter.Context, e.Exporter.Length), e.Exporter.Secret)
			init = g.keys.init
		}
	})
}

func TestVectorsPSKSecret(t *testing.T) {
	type vector struct {
		PSKs   []externalPSK
		Secret hexBytes `json:"psk_secret"`
	}
	eachVector(t, "psk_secret", 11, func(t *testing.T, v vector) {
		var ids []pskID
		keys := make(map[string][]byte)
		for _, psk := range v.PSKs {
			ids = append(ids, pskID{kind: pskExternal, id: psk.ID, nonce: psk.Nonce})
			keys[string(psk.ID)] = psk.Key
		}
		got, err := pskSecret(ids, func(id pskID) []byte { return keys[string(id.id)] })
		noError(t, err)
		sameBytes(t, "PSK secret", got[:], v.Secret)
	})
}

func TestVectorsTranscriptHashes(t *testing.T) {
	type vector struct {
		Key       hexBytes `json:"confirmation_key"`
		Content   hexBytes `json:"authenticated_content"`
		Before    hexBytes `json:"interim_transcript_hash_before"`
		Confirmed hexBytes `json:"confirmed_transcript_hash_after"`
		Interim   hexBytes `json:"interim_transcript_hash_after"`
	}
	eachVector(t, "transcript-hashes", 1, func(t *testing.T, v vector) {
		m := mustDecode(t, v.Content[2:], readAuthenticated) // After the wire format.
		confirmed := confirmedHash(digest(v.Before), m)
		interim := interimHash(confirmed, m.confirmationTag)
		sameBytes(t, "confirmed hash", confirmed, v.Confirmed)
		sameBytes(t, "interim hash", interim[:], v.Interim)
		sameBytes(t, "confirmation tag", mac(secret(v.Key), confirmed), m.confirmationTag)
	})
}

func TestVectorsWelcome(t *testing.T) {
	type vector struct {
		InitPriv   hexBytes `json:"init_priv"`
		KeyPackage hexBytes `json:"key_package"`
		Signer     hexBytes `json:"signer_pub"`
		Welcome    hexBytes
	}
	eachVector(t, "welcome", 1, func(t *testing.T, v vector) {
		p, err := decodeMessage(v.KeyPackage, wireKeyPackage, readKeyPackage)
		noError(t, err)
		w, err := openWelcome(v.Welcome, &joinSecrets{keyPackage: p, init: keyPairOf(secret(v.InitPriv))}, nil)
		noError(t, err)
		noError(t, verify(v.Signer, groupInfoLabel, w.info.appendContent(nil), w.info.signature))
		tag := confirmationTag(w.schedule.epochSecret(w.info.context), w.info.context.confirmedHash)
		sameBytes(t, "confirmation tag", tag, w.info.confirmationTag)
	})
}

// TestVectorsMessageProtection covers the vector's PublicMessage half.
func TestVectorsMessageProtection(t *testing.T) {
	type vector struct {
		GroupID          hexBytes `json:"group_id"`
		Epoch            uint64
		TreeHash         hexBytes `json:"tree_hash"`
		Confirmed        hexBytes `json:"confirmed_transcript_hash"`
		Priv             hexBytes `json:"signature_priv"`
		Pub              hexBytes `json:"signature_pub"`
		Membership       hexBytes `json:"membership_key"`
		Proposal, Commit hexBytes
		ProposalPub      hexBytes `json:"proposal_pub"`
		CommitPub        hexBytes `json:"commit_pub"`
	}
	eachVector(t, "message-protection", 1, func(t *testing.T, v vector) {
		g := &Group{
			context: groupContext{protocolVersion, cipherSuite, v.GroupID, v.Epoch, v.TreeHash, v.Confirmed, nil},
			tree:    &tree{[]node{{}, {}, {leaf: &leafNode{signatureKey: v.Pub}}}},
			self:    1,
			signer:  ed25519.NewKeyFromSeed(v.Priv),
			keys:    epochKeys{membership: secret(v.Membership)},
		}
		open := func(data []byte) *publicMessage {
			m, err := g.unprotect(data)
			noError(t, err)
			again := &publicMessage{authenticatedData: m.authenticatedData, proposal: m.proposal, commit: m.commit, confirmationTag: m.confirmationTag}
			g.signMessage(again)
			sameBytes(t, "message protected again", g.protect(again), data)
			return m
		}
		sameBytes(t, "proposal", open(v.ProposalPub).proposal.appendTo(nil), v.Proposal)
		sameBytes(t, "commit", open(v.CommitPub).commit.appendTo(nil), v.Commit)
	})
}

func reencodes[T encoder](t *testing.T, data []byte, read func(*reader) T) T {
	t.Helper()
	v := mustDecode(t, data, read)
	sameBytes(t, "encoding", v.appendTo(nil), data)
	return v
}

func messageReencodes[T encoder](t *testing.T, data []byte, format wireFormat, read func(*reader) T) T {
	t.Helper()
	v, err := decodeMessage(data, format, read)
	noError(t, err)
	sameBytes(t, "encoding", encodeMessage(format, v), data)
	return v
}

// leafReencodes goes through the fields, where appendTo copies the input.
func leafReencodes(t *testing.T, l *leafNode) {
	t.Helper()
	sameBytes(t, "leaf", appendVec(l.appendContent(nil), l.signature), l.encoded)
}

func TestVectorsMessages(t *testing.T) {
	const wireGroupInfo = 4
	eachVector(t, "messages", 300, func(t *testing.T, v map[string]hexBytes) {
		messageReencodes(t, v["mls_welcome"], wireWelcome, readWelcome)
		messageReencodes(t, v["mls_group_info"], wireGroupInfo, readGroupInfo)
		messageReencodes(t, v["public_message_proposal"], wirePublicMessage, readPublicMessage)
		messageReencodes(t, v["public_message_commit"], wirePublicMessage, readPublicMessage)
		leafReencodes(t, messageReencodes(t, v["mls_key_package"], wireKeyPackage, readKeyPackage).leaf)
		for _, l := range reencodes(t, v["ratchet_tree"], readTree).leaves {
			leafReencodes(t, l)
		}
		reencodes(t, v["group_secrets"], readGroupSecrets)
		reencodes(t, v["commit"], readCommit)
		for name, kind := range map[string]proposalType{
			"add": proposalAdd, "update": proposalUpdate, "remove": proposalRemove,
			"pre_shared_key": proposalPSK, "re_init": proposalReInit,
			"external_init": proposalExternalInit, "group_context_extensions": proposalExtensions,
		} {
			reencodes(t, append(appendU16(nil, uint16(kind)), v[name+"_proposal"]...), readProposal)
		}
		for _, name := range []string{"public_message_application", "private_message"} {
			_, err := decodeMessage(v[name], wirePublicMessage, readPublicMessage)
			wantError(t, err, errUnsupported, "")
		}
	})
}
