package outside

import (
	"fmt"
	"os/exec"
	"path"
	"slices"
	"strings"
	"testing"

	"golang.org/x/mod/modfile"
)

func TestAnAppLinksOnlyWhatItAskedFor(t *testing.T) {
	everyone := []string{module, "filippo.io/edwards25519", "github.com/cloudflare/circl", "github.com/gofrs/uuid/v5",
		"github.com/hdevalence/ed25519consensus", "github.com/klauspost/cpuid/v2", "github.com/segmentio/asm",
		"github.com/zeebo/blake3", "go.etcd.io/bbolt", "go.mau.fi/util",
		"golang.org/x/crypto", "golang.org/x/mod", "golang.org/x/sys", "golang.org/x/text"}
	clients := map[string][]string{
		module + "/transport/nats": {"github.com/klauspost/compress", "github.com/nats-io/nats.go", "github.com/nats-io/nkeys", "github.com/nats-io/nuid"},
		module + "/transport/xmpp": {"github.com/xdg-go/stringprep", "golang.org/x/net", "mellium.im/reader", "mellium.im/sasl", "mellium.im/xmlstream", "mellium.im/xmpp"},
	}
	for _, public := range publicPackages(t, checkout) {
		for _, linked := range modulesLinkedBy(t, public) {
			if !slices.Contains(everyone, linked) && !slices.Contains(clients[public], linked) {
				t.Errorf("%s links %s; `go mod why -m %[2]s` may say how", public, linked)
			}
		}
	}
}

func TestTheMainModuleRequiresNothingForTestsAlone(t *testing.T) {
	product := modulesLinkedBy(t, append(publicPackages(t, checkout), "./cmd/samepage")...)
	for _, linked := range modulesLinkedBy(t, "-test", "-tags=integration", "./...") {
		if !slices.Contains(product, linked) {
			t.Errorf("only tests use %s, yet apps inherit it: move those tests to this module", linked)
		}
	}
	file, err := modfile.Parse("go.mod", []byte(read(t, checkout, "go.mod")), nil)
	check(t, err)
	if len(file.Replace) > 0 {
		t.Error("go.mod has a replace line, so `go install` refuses the module")
	}
}

// modulesLinkedBy lists the modules that packages need, on any of three systems.
func modulesLinkedBy(t testing.TB, listArgs ...string) (modules []string) {
	for _, system := range []string{"linux", "darwin", "windows"} {
		list := []string{"env", "GOOS=" + system, "go", "list", "-deps", "-f", "{{with .Module}}{{.Path}}{{end}}"}
		modules = append(modules, strings.Fields(run(t, checkout, append(list, listArgs...)...))...)
	}
	slices.Sort(modules)
	return slices.Compact(modules)
}

// The linter is run, with the project's settings, on a skeleton of the project.
func TestTheLinterHoldsTheImportTable(t *testing.T) {
	if _, err := exec.LookPath("golangci-lint"); err != nil {
		t.Skip("golangci-lint is not on PATH")
	}
	breaches := map[string][]string{ // a folder, and what it must not import
		"chain":               {"internal/core/view", "transport", "os"},
		"store":               {"acks"},
		".":                   {"transport/nats", "internal/app/dial", "internal/link"},
		"check":               {"net/http"},
		"audit":               {"internal/testing/sim"},
		"transport/xmpp":      {"internal/core/wire", "acks"},
		"internal/natsconn":   {"membership"},
		"internal/core/node":  {"audit", "transport/nats", "internal/disk", "net"},
		"internal/crypto/mls": {"internal/core/view", "acks"},
		"internal/textio":     {"acks"},
		"internal/app/probe":  {"internal/testing/sim"},
		"cmd/samepage":        {"internal/testing/sim"},
		"newfolder":           {"internal/app/dial"},
	}
	dir := t.TempDir()
	write(t, dir, "go.mod", "module "+module+"\ngo 1.26\n")
	write(t, dir, ".golangci.yml", read(t, checkout, ".golangci.yml"))
	write(t, dir, "internal/core/view/clock.go", "package p\nimport \"time\"\nvar _ = time.Now()\n")
	want := []string{"internal/core/view/clock.go"}
	for folder, imports := range breaches {
		for _, imported := range imports {
			if !slices.Contains([]string{"os", "net", "net/http"}, imported) {
				write(t, dir, imported+"/p.go", "package p\n")
				imported = module + "/" + imported
			}
			file := path.Join(folder, "imports-"+path.Base(imported)+".go")
			write(t, dir, file, fmt.Sprintf("package p\nimport _ %q\n", imported))
			want = append(want, file)
		}
	}
	report := run(t, dir, "golangci-lint", "run", "--enable-only=depguard,forbidigo", "--allow-parallel-runners",
		"--issues-exit-code=0", "--max-issues-per-linter=0", "--max-same-issues=0")
	if strings.Contains(report, "typecheck") {
		t.Fatalf("the skeleton does not compile:\n%s", report)
	}
	for _, file := range want {
		if !strings.Contains("\n"+report, "\n"+file+":") {
			t.Errorf("the linter passes %s", file)
		}
	}
}
