package audit

import (
	"crypto/sha256"
	_ "embed" // the page's parts
	"encoding/base64"
	"fmt"
	"html/template"
	"io"
	"sync"

	"github.com/samepage-go/samepage/internal/textio"
)

var (
	//go:embed page/page.html
	pageHTML string
	//go:embed page/page.css
	pageCSS string
	//go:embed page/page.js
	pageJS string

	pageTemplate = sync.OnceValue(func() *template.Template {
		return template.Must(template.New("page").Funcs(template.FuncMap{"printable": textio.Escape}).Parse(pageHTML))
	})
)

type pageData struct {
	*Report
	Findings, Details []section
	Charts            []chart
	Policy            string
	Style             template.CSS
	Script            template.JS
}

func cspHash(source string) string {
	sum := sha256.Sum256([]byte(source))
	return "'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'"
}

// WriteHTML writes the report as one page that loads nothing else and holds no
// message's text. It has the lanes and the ack matrix if Options.HTML was set.
func (r *Report) WriteHTML(w io.Writer) error {
	return pageTemplate().Execute(w, pageData{Report: r, Findings: r.findings(), Details: r.details(), Charts: r.charts,
		Policy: fmt.Sprintf("default-src 'none'; style-src %s; script-src %s", cspHash(pageCSS), cspHash(pageJS)),
		Style:  template.CSS(pageCSS), Script: template.JS(pageJS)})
}
