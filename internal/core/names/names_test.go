package names

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/samepage-go/samepage/internal/core/wire"
)

// ordinary holds names that must all fit in one room.
var ordinary = []string{
	"alice", "bob", "carol", "Mary Ann", "O'Brien", "D’Angelo", "O´Neil", "Jean-Luc", "J. R. R.", "King, Jr.", "bot_7", "dave@example.org", "erin#1234",
	"Ian", "Lan", "Jose", "José", "Zoe\u0308", "Ægir", "Søren", "Łukasz", "Straße", "İpek", "Işık", "Gal·la", "Nguyễn Thị Ánh", "Nguyễn Thị Anh", "Kaʻiulani", "ǃXóõ", "Ọláyínká",
	"Алиса", "Дмитрий Иванович", "Мар’яна", "Ђорђе", "Σωκράτης", "Ἀριστοτέλης", "Արամ", "გიორგი", "ኃይሌ", "ᏣᎳᎩ", "ᐃᓄᒃ", "ⵜⴰⵏⵉⵔⵜ",
	"דָּוִד", "ג׳ורג׳", "בן־גוריון", "مُحَمَّد", "عبد الله", "علی\u200cرضا", "محمد\u200cرضا", "نور\u200cالدین", "زهرا ۱۲", "ޢަލީ", "Sara سارة",
	"प्रिया", "लक्ष्\u200dमी", "श्रीमान्\u200c", "র\u200d্যাচেল", "ਗੁਰਪ੍ਰੀਤ", "முருகன்", "శ్రీనివాస్", "ರಾಜ್\u200cಕುಮಾರ್", "മോഹന്\u200d", "ශ්\u200dරියානි",
	"สมชาย ใจดำ", "ສົມພອນ", "សុខា", "အောင်ဆန်း", "བསྟན་འཛིན", "ᠨᠠᠷ\u180eᠠ", "ᠪᠠᠲᠤ\u180b",
	"李明", "王芳", "迪丽热巴·迪力木拉提", "山田\u3000太郎", "佐々木", "葛\U000e0100城", "𠮷田", "ジョン・スミス", "ｻｸﾗ", "ゆうこ", "김민준", "\u110b\u1175\u1109\u1165",
	"🦊", "zoë 🙂", "❤\ufe0f", "👩🏽\u200d💻", "👨\u200d👩\u200d👧", "🏳\ufe0f\u200d🌈", "🇳🇴", "🇸🇪", "1\ufe0f\u20e3", "\U0001fae9",
	"🏴\U000e0067\U000e0062\U000e0073\U000e0063\U000e0074\U000e007f", "<b>&",
}

func TestOrdinaryNamesFitInOneRoom(t *testing.T) {
	var b Book
	for i, name := range ordinary {
		if err := Check(name); err != nil {
			t.Error(err)
		}
		for _, twin := range b.Add(wire.UID(i), name).Twins {
			t.Errorf("%q is taken for %q", name, ordinary[twin])
		}
	}
}

func TestNamesFitForNoRoom(t *testing.T) {
	for _, name := range []string{
		"", " ", "\u3000", "bob ", " bob", "bob\u00a0", "a  b", "bob\n", "a\tb", "\x1b[2J", "\xff", "caf\ufffd", strings.Repeat("x", wire.MaxName+1),
		"bob\u200b", "b\u200dob", "bob\u200c", "José\u200d", "\u200dعلی", "bob\ufe0f", "\ufeffbob", "b\u00adob", "bob\u2060", "bob\u034f", "\u202ebob", "bob\u200f",
		"\u3164", "bob\u115f", "\u2800", "\u0301bob", "bob\U000e0041", "\ue000", "bob\u2028", "\U000e0fff",
	} {
		err := Check(name)
		if !errors.Is(err, ErrBad) || strings.ContainsFunc(err.Error(), ignorable) {
			t.Errorf("%+q: %+q", name, err)
		}
	}
}

func TestTwins(t *testing.T) {
	for name, twins := range map[string][]string{
		"alice":  {"alice", "Alice", "ALICE", "\u0430lice", "aIice", "AIice", "a1ice", "ａｌｉｃｅ", "𝐚𝐥𝐢𝐜𝐞", "\u0391lice", "alice #1", "Alice ＃1"},
		"bob":    {"bob ", " bob", "bob\u200b", "bob\u2800", "b\u03bfb", "B0B", "\u0412ob", "bob, carol", "carol,bob", "carol， Bob", "bob; x"},
		"José":   {"Jose\u0301", "JOSÉ"},
		"Ian":    {"lan", "ian"},
		"Lan":    {"lan", "LAN"},
		"marnie": {"mamie", "Mamie"},
		"O'Neil": {"O’Neil", "OʼNeil"},
		"a b":    {"a\u00a0b", "a  b"},
		"Вера":   {"Bepa", "вера"},
		"علیرضا": {"علی\u200cرضا", "عليرضا"},
		"❤":      {"❤\ufe0f"},
		"이서":     {"\u110b\u1175\u1109\u1165"},
		"カナ":     {"力ナ", "ｶﾅ"},
	} {
		for _, twin := range twins {
			var b, reversed Book
			b.Add(1, name)
			reversed.Add(2, twin)
			if !slices.Contains(b.Twins(twin), 1) || !slices.Equal(reversed.Add(1, name).Twins, []wire.UID{2}) || !slices.Equal(reversed.Add(2, twin).Twins, []wire.UID{1}) {
				t.Errorf("%+q passes beside %q", twin, name)
			}
		}
	}
}

func TestTaggedNamesShowWhatIsHidden(t *testing.T) {
	for name, want := range map[string]string{
		"\u0430lice": "\u0430lice #7", "bob ": `"bob " #7`, " ": `" " #7`, "bob\u200b": `"bob\u200b" #7`, "\u3164": `"\u3164" #7`,
		"bob, carol": `"bob, carol" #7`, "\x1b\"\n": `"\x1b\"\n" #7`, strings.Repeat("é", 64): strings.Repeat("é", 61) + "… #7",
	} {
		if got := Tagged(name, 7, Check(name) != nil); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func FuzzTagged(f *testing.F) {
	f.Add(strings.Repeat("\u200b", 42), uint32(1<<31))
	f.Fuzz(func(t *testing.T, name string, uid uint32) {
		got := Tagged(name, wire.UID(uid), new(Book).Add(wire.UID(uid), name).Bad)
		if len(got) > wire.MaxName || !utf8.ValidString(got) || !strings.HasSuffix(got, fmt.Sprint(" #", uid)) {
			t.Errorf("%+q", got)
		}
	})
}

func BenchmarkBookOf1000(b *testing.B) {
	for b.Loop() {
		var book Book
		for uid := range wire.UID(1000) {
			book.Add(uid, fmt.Sprint("member ", uid))
		}
	}
}
