package outside

import (
	"go/types"
	"slices"
	"strings"
	"testing"

	"golang.org/x/tools/go/packages"
)

// api is the public packages of one version, and all of the module's types that
// their callers can come across.
type api struct {
	packages []*types.Package
	// reached gives, for each such type, one declaration that leads to it.
	reached map[*types.TypeName]string
}

func loadAPI(t testing.TB, dir string) api {
	t.Helper()
	mode := packages.NeedName | packages.NeedTypes | packages.NeedImports
	loaded, err := packages.Load(&packages.Config{Dir: dir, Mode: mode}, publicPackages(t, dir)...)
	check(t, err)
	a := api{reached: map[*types.TypeName]string{}}
	for _, p := range loaded {
		for _, err := range p.Errors {
			t.Fatal(err)
		}
		a.packages = append(a.packages, p.Types)
		for _, object := range exported(p.Types) {
			a.reach(object.Type(), p.Name+"."+object.Name())
		}
	}
	if len(a.reached) == 0 {
		t.Fatal("no public types in " + dir)
	}
	return a
}

func exported(p *types.Package) (objects []types.Object) {
	for _, name := range p.Scope().Names() {
		if object := p.Scope().Lookup(name); object.Exported() {
			objects = append(objects, object)
		}
	}
	return objects
}

// reach follows a type through everything that a caller can see of it.
func (a api) reach(typ types.Type, from string) {
	switch typ := types.Unalias(typ).(type) {
	case *types.Named:
		a.reachNamed(typ, from)
	case *types.Map:
		a.reach(typ.Key(), from)
		a.reach(typ.Elem(), from)
	case interface{ Elem() types.Type }: // a pointer, slice, array or channel
		a.reach(typ.Elem(), from)
	case *types.Signature:
		a.reach(typ.Params(), from)
		a.reach(typ.Results(), from)
	case *types.Tuple:
		for v := range typ.Variables() {
			a.reach(v.Type(), from)
		}
	case *types.Struct:
		for field := range typ.Fields() {
			if field.Exported() {
				a.reach(field.Type(), from+"."+field.Name())
			} else if field.Embedded() { // for the fields that it promotes
				a.reach(field.Type().Underlying(), from)
			}
		}
	case *types.Interface:
		a.reachMethods(typ, from)
	}
}

func (a api) reachNamed(typ *types.Named, from string) {
	for argument := range typ.TypeArgs().Types() {
		a.reach(argument, from)
	}
	name := typ.Obj()
	ours := name.Pkg() != nil && strings.HasPrefix(name.Pkg().Path(), module)
	if _, seen := a.reached[name]; seen || !ours {
		return
	}
	a.reached[name] = from
	from = name.Pkg().Name() + "." + name.Name()
	a.reach(typ.Underlying(), from)
	a.reachMethods(types.NewPointer(typ), from)
}

func (a api) reachMethods(typ types.Type, from string) {
	for method := range types.NewMethodSet(typ).Methods() {
		if method.Obj().Exported() {
			a.reach(method.Type(), from+"."+method.Obj().Name())
		}
	}
}

// unnameable says which of the types reached have no name in any public package.
func (a api) unnameable() (complaints []string) {
	named := map[*types.TypeName]bool{}
	for _, p := range a.packages {
		for _, object := range exported(p) {
			_, declaresType := object.(*types.TypeName)
			if typ, ok := types.Unalias(object.Type()).(*types.Named); ok && declaresType {
				named[typ.Obj()] = true
			}
		}
	}
	for name, from := range a.reached {
		if !named[name] {
			complaints = append(complaints, from+" uses "+name.Pkg().Name()+"."+name.Name())
		}
	}
	return complaints
}

func TestCallersCanNameEveryType(t *testing.T) {
	for _, complaint := range loadAPI(t, checkout).unnameable() {
		t.Errorf("%s, which has no public name: export it, or give it an alias", complaint)
	}
}

func TestATypeWithoutAPublicNameIsFound(t *testing.T) {
	dir := t.TempDir()
	write(t, dir, "go.mod", "module "+module+"\ngo 1.26\n")
	write(t, dir, "internal/wire/wire.go", "package wire\ntype Claim struct{ N []Position }\ntype Position int\ntype Unused int")
	write(t, dir, "room.go", `package samepage
		import "`+module+`/internal/wire"
		type Claim = wire.Claim
		type Room struct{ state wire.Unused }
		type option int
		func (*Room) Set(func(*option)) {}`)
	got := loadAPI(t, dir).unnameable()
	slices.Sort(got)
	if want := []string{"samepage.Room.Set uses samepage.option", "wire.Claim.N uses wire.Position"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
