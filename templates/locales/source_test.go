package locales

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// endUserCode is the folders and files in which every error and notice may reach an end user,
// unless testdata/english.txt lists it. Mails are checked wherever they are written.
var endUserCode = strings.Fields(`realms/login/ realms/selfservice/ realms/account/ realms/mfa/ realms/sessions/ realms/invites/
	realms/apitokens/ realms/admission/ oauth/device/ oauth/consents/ internal/ratelimit/ oauth/consent.go oauth/logout.go
	oauth/apps/launch.go realms/federation/signin.go realms/federation/link.go realms/federation/match.go realms/federation/accounts.go
	rbac/routes/error_page.go rbac/routes/fail.go oauth/apps/spec.go oauth/saml/sso.go oauth/saml/logout_request.go`)

// adminCode mails nobody but admins.
var adminCode = []string{"realms/domains/", "realms/fleet/", "realms/federation/setup", "realms/federation/alerts.go"}

func startsWith(text string, starts []string) bool {
	return slices.ContainsFunc(starts, func(start string) bool { return strings.HasPrefix(text, start) })
}

// value stands for what is only known at run time.
const value = "\x00"

var (
	verbs    = regexp.MustCompile(`%(\[\d\])?[sdvq]`)
	sentence = regexp.MustCompile(`^[A-Z\x00].*[a-z] .*[a-z\x00]|^[A-Z][a-z]+$`)
	// speaking names the calls whose texts a person reads.
	speaking = regexp.MustCompile(`^(problem\.[A-Z]\w+|invalid|offer|\w+\.(Redirect|Warn|Finish|WithNextStep|Notify|notify))$`)
)

// written returns the string that an expression makes, with value for the parts that are not literal.
func written(e ast.Expr) string {
	switch e := e.(type) {
	case *ast.BasicLit:
		if text, err := strconv.Unquote(e.Value); err == nil {
			return text
		}
	case *ast.BinaryExpr:
		return written(e.X) + written(e.Y)
	}
	return value
}

func nameOf(e ast.Expr) string {
	switch e := e.(type) {
	case *ast.Ident:
		return e.Name
	case *ast.SelectorExpr:
		owner := nameOf(e.X)
		return owner[strings.LastIndexByte(owner, '.')+1:] + "." + e.Sel.Name
	}
	return ""
}

// spoken returns the expressions of a node that a person reads, and whether they are a mail.
func spoken(node ast.Node) (texts []ast.Expr, mail bool) {
	switch n := node.(type) {
	case *ast.CallExpr:
		if name := nameOf(n.Fun); speaking.MatchString(name) {
			return n.Args, strings.HasSuffix(name, "otify")
		}
	case *ast.CompositeLit:
		if nameOf(n.Type) != "templates.Mail" {
			break
		}
		for _, element := range n.Elts {
			if pair, ok := element.(*ast.KeyValueExpr); ok {
				if texts = append(texts, pair.Value); nameOf(pair.Key) == "Paragraphs" {
					if list, ok := pair.Value.(*ast.CompositeLit); ok {
						texts = append(texts, list.Elts...)
					}
				}
			}
		}
	}
	return texts, true
}

func knows(text string) bool { return Words{}.read(text, "").whole }

// catalogued tries the text with data for its values, with a phrase, and without the last, which may be more sentences.
func catalogued(text string) bool {
	text = verbs.ReplaceAllString(strings.ReplaceAll(text, "%q", `"%s"`), value)
	return slices.ContainsFunc([]string{"7", "Email"}, func(sample string) bool {
		return knows(strings.ReplaceAll(text, value, sample)) || knows(strings.ReplaceAll(strings.TrimSuffix(text, value), value, sample))
	})
}

func eachGoFile(t *testing.T, visit func(file string, syntax *ast.File)) {
	root := os.DirFS("../..")
	for _, folder := range []string{"cmd/realmgate/server", "internal", "oauth", "rbac", "realms", "tenancy"} {
		require.NoError(t, fs.WalkDir(root, folder, func(file string, _ fs.DirEntry, err error) error {
			if path.Ext(file) != ".go" || strings.HasSuffix(file, "_test.go") || strings.HasSuffix(path.Dir(file), "test") {
				return err
			}
			syntax, err := parser.ParseFile(token.NewFileSet(), "../../"+file, nil, parser.SkipObjectResolution)
			if err == nil {
				visit(file, syntax)
			}
			return err
		}))
	}
}

// exceptions reads one list of testdata/english.txt.
func exceptions(t *testing.T, heading string) []string {
	content, err := os.ReadFile("testdata/english.txt")
	require.NoError(t, err)
	_, list, found := strings.Cut(string(content), "["+heading+"]\n")
	require.True(t, found)
	list, _, _ = strings.Cut(list, "\n[")
	return slices.DeleteFunc(strings.Split(list, "\n"), func(line string) bool { return line == "" || line[0] == '#' })
}

func TestWhatGoSaysToEndUsersIsInTheCatalog(t *testing.T) {
	excepted, checked := exceptions(t, "not translated"), 0
	eachGoFile(t, func(file string, syntax *ast.File) {
		if startsWith(file, adminCode) {
			return
		}
		watched := startsWith(file, endUserCode)
		ast.Inspect(syntax, func(node ast.Node) bool {
			texts, mail := spoken(node)
			for _, e := range texts {
				text := written(e)
				if !sentence.MatchString(strings.Replace(text, "%s", value, 1)) || !(mail || watched && strings.Contains(text, " ")) {
					continue
				}
				checked++
				shown := strings.ReplaceAll(text, value, "…")
				if !catalogued(text) && !startsWith(shown, excepted) {
					t.Errorf("%s: add this to en/, or to testdata/english.txt if no end user sees it:\n%s", file, shown)
				}
			}
			return true
		})
	})
	require.Greater(t, checked, 150)
}

// A sentence that is reworded in Go alone would silently go back to English.
func TestWhatTheCatalogExpectsOfGoIsThere(t *testing.T) {
	var source strings.Builder
	eachGoFile(t, func(_ string, syntax *ast.File) {
		ast.Inspect(syntax, func(node ast.Node) bool {
			if e, ok := node.(ast.Expr); ok && written(e) != value {
				source.WriteString(strings.ReplaceAll(written(e), "%q", `"%s"`) + "\n")
			}
			return true
		})
	})
	composed := exceptions(t, "composed")
	for _, key := range english().keys {
		if !isSaid(key) || startsWith(key, composed) {
			continue
		}
		for _, p := range split(english().texts[key]) {
			for _, piece := range sentencesOf(p.text) {
				assert.True(t, strings.Contains(source.String(), piece), "no Go code says %q, which %s expects", piece, key)
			}
		}
	}
}
