package token

import (
	"strings"
	"testing"
	"time"
)

var sample = Token{Server: "nats://127.0.0.1:4222", Room: [16]byte{1}, Invite: [32]byte{2}, Cursor: "17", Expires: time.Unix(1e9, 0), Secret: [32]byte{3}}

func TestAPastedTokenWorks(t *testing.T) {
	text := sample.Encode()
	for _, pasted := range []string{text, " " + text + "\r\n", text[:40] + "\n" + text[40:80] + " \t" + text[80:], "\ufeff" + text,
		"> " + text[:60] + "\n> " + text[60:], "`" + text + "`", "“" + text[:9] + "\u200b\u00ad\u00a0" + text[9:] + "”"} {
		if got, err := Parse(pasted); err != nil || got != sample {
			t.Errorf("%q: %+v, %v", pasted, got, err)
		}
	}
}

func TestATokenHasVersion2OnlyIfItNeedsIt(t *testing.T) {
	modern, crossChecked, later := sample, sample, sample
	modern.Protocol2, crossChecked.CrossCheck, later.Later = true, "xmpp://example.org/muc", [32]byte{4}
	for token, prefix := range map[Token]string{sample: "samepage1-", modern: "samepage2-", crossChecked: "samepage2-", later: "samepage2-"} {
		text := token.Encode()
		if got, err := Parse(text); err != nil || got != token || !strings.HasPrefix(text, prefix) {
			t.Errorf("%+v is %q, which is %+v, %v", token, text, got, err)
		}
		other := map[string]string{"samepage1-": "samepage2-", "samepage2-": "samepage1-"}[prefix]
		if _, err := Parse(other + text[len(prefix):]); err == nil {
			t.Errorf("%q passes as %s", text, other)
		}
	}
}

func TestEveryDamagedTokenIsRefused(t *testing.T) {
	text := sample.Encode()
	for i := range text {
		other := "A"
		if text[i] == 'A' {
			other = "B"
		}
		for _, bad := range []string{text[:i], text[:i] + other + text[i+1:], text[:i] + text[i+1:]} {
			if _, err := Parse(bad); err == nil {
				t.Errorf("%q passes", bad)
			}
		}
	}
}

func TestErrorsNameTheNextStepAndNotTheToken(t *testing.T) {
	text := sample.Encode()
	for bad, want := range map[string]string{"hello": "ask a member", text[:70]: "copy the whole", "samepage3-" + text[10:]: "upgrade"} {
		if _, err := Parse(bad); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), text[10:30]) {
			t.Errorf("%q: %v", bad, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(sample.Encode())
	f.Add("samepage9")
	f.Fuzz(func(t *testing.T, text string) {
		if first, err := Parse(text); err == nil {
			if second, err := Parse(first.Encode()); err != nil || second != first {
				t.Fatalf("%+v became %+v, %v", first, second, err)
			}
		}
	})
}
