// Package pagestyle gives all of samepage's pages one look.
//
// A page is a <header> with an <h1>, then sections of class "card". The first
// leads with the verdict:
//
//	<section class="card bad">
//	  <div class="top"><strong class="verdict">forked</strong> <h2>what was checked</h2></div>
//	  <p class="meaning">what happened</p>
//	  <ul class="alerts"><li class="bad"><strong>What to do</strong> <span>how</span></li></ul>
//	  <dl><div><dt>a figure</dt><dd>12</dd></div></dl>
//	</section>
//
// A wide table goes in a <div class="scroll">, and a long one in <details>.
// Small print has the class "note". A Tone's class also colours a <td> or a <span>.
package pagestyle

import (
	"crypto/sha256"
	_ "embed" // the stylesheet
	"encoding/base64"
	"html/template"
	"strings"
)

// CSS is the stylesheet. A page adds its own rules after it.
//
//go:embed style.css
var CSS string

// Tone is a state's colour. The worst comes first.
type Tone int

// The tones.
const (
	Bad Tone = iota
	Doubtful
	Good
)

// String returns the tone's CSS class.
func (t Tone) String() string { return [...]string{"bad", "doubtful", "good"}[t] }

// ToneOf returns the colour of a verdict.
func ToneOf[V ~string](verdict V) Tone {
	switch verdict {
	case "consistent":
		return Good
	case "unconfirmed":
		return Doubtful
	}
	return Bad
}

// Prose escapes text, and sets what is between backquotes as code.
func Prose(text string) template.HTML {
	pieces := strings.Split(template.HTMLEscapeString(text), "`")
	var html strings.Builder
	for i, piece := range pieces {
		switch {
		case i%2 == 0:
			html.WriteString(piece)
		case i == len(pieces)-1: // the quote is never closed
			html.WriteString("`" + piece)
		default:
			html.WriteString("<code>" + piece + "</code>")
		}
	}
	return template.HTML(html.String())
}

// Policy returns the Content-Security-Policy of a page that is one file: it
// loads nothing, and uses only this inline style and script.
func Policy(style, script string) string {
	return "default-src 'none'; style-src " + hash(style) + "; script-src " + hash(script)
}

func hash(source string) string {
	sum := sha256.Sum256([]byte(source))
	return "'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'"
}
