package locales

import (
	"io/fs"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
	"text/template/parse"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var (
	// forEndUsers matches a template that uses the catalog, or a layout that the admin console does not.
	forEndUsers = regexp.MustCompile(`[({](t|say) |\.T "|template "(card|bare)"`)
	tags        = regexp.MustCompile(`(?s)<[^>]*>`)
	readOut     = regexp.MustCompile(`(?:aria-label|title|alt|placeholder)="([^"]*)"`)
	word        = regexp.MustCompile(`[A-Za-z]{2}`)
	prose       = regexp.MustCompile(`^[A-Z][a-z]|[a-z]+ [a-z]+`)
	scriptProse = regexp.MustCompile("[\"`][A-Z][a-z]+[ .…][^\"`]*[\"`]")
)

// forAdmins start the names of pages that have such a layout, and that no end user sees.
var forAdmins = []string{"testdata/", "pages/providers/setup"}

// namesFirst take the name of a field, a parameter or a header where others take a label.
var namesFirst = strings.Fields(`text email password number url color date file textarea select
	checkbox checkboxes radios hidden param verbatim`)

// stayEnglish is what only admins see in shared markup, and what is not language.
var stayEnglish = []string{
	"Done:To do:", "Managed by your provider", "Get started", "Pick a colour", "A colour such as #4f46e5",
	"Content-Security-Policy: frame-ancestors %s", `curl -H "Authorization: Bearer $TOKEN" %s/api/account/me`,
}

// attributeLists are the templates that are written inside a tag.
var attributeLists = []string{"look", "described", "control"}

// pageScan is what one template says, with and without the catalog.
type pageScan struct {
	markup strings.Builder
	loose  []string
	calls  [][]string // a key, then the names of its values
}

func scanPage(t *testing.T, source string) *pageScan {
	tree, trees := parse.New("page"), map[string]*parse.Tree{}
	tree.Mode = parse.SkipFuncCheck
	_, err := tree.Parse(source, "", "", trees)
	require.NoError(t, err)
	s := new(pageScan)
	for _, defined := range trees {
		if !slices.Contains(attributeLists, defined.Name) {
			s.walk(defined.Root)
		}
	}
	for _, attribute := range readOut.FindAllStringSubmatch(s.markup.String(), -1) {
		s.note(word, attribute[1])
	}
	for text := range strings.SplitSeq(tags.ReplaceAllString(s.markup.String(), "\x00"), "\x00") {
		s.note(word, text)
	}
	return s
}

func (s *pageScan) note(language *regexp.Regexp, text string) {
	if text = strings.TrimSpace(text); language.MatchString(text) && !slices.Contains(stayEnglish, text) {
		s.loose = append(s.loose, text)
	}
}

func (s *pageScan) walk(node parse.Node) {
	branches := func(b *parse.BranchNode) { s.walk(b.Pipe); s.walk(b.List); s.walk(b.ElseList) }
	switch n := node.(type) {
	case *parse.ListNode:
		for i := 0; n != nil && i < len(n.Nodes); i++ {
			s.walk(n.Nodes[i])
			if _, isText := n.Nodes[i].(*parse.TextNode); !isText {
				s.markup.WriteByte(0)
			}
		}
	case *parse.TextNode:
		s.markup.Write(n.Text)
	case *parse.ActionNode:
		s.walk(n.Pipe)
	case *parse.TemplateNode:
		if n.Pipe != nil && n.Name != "new-password" { // which takes the name of a field
			s.walk(n.Pipe)
		}
	case *parse.IfNode:
		branches(&n.BranchNode)
	case *parse.WithNode:
		branches(&n.BranchNode)
	case *parse.RangeNode:
		branches(&n.BranchNode)
	case *parse.PipeNode:
		for _, command := range n.Cmds {
			s.command(command.Args[0].String(), command.Args)
		}
	}
}

func (s *pageScan) command(name string, args []parse.Node) {
	var call []string
	for i, arg := range args {
		text, isString := arg.(*parse.StringNode)
		switch {
		case !isString:
			s.walk(arg)
		case (name == "t" || strings.HasSuffix(name, ".T")) && (i == 1 || i%2 == 0):
			call = append(call, text.Text)
		case name == "sayAs":
			s.calls = append(s.calls, append([]string{text.Text}, placeholdersOf(text.Text)...))
		case name != "choices" && name != "eq" && name != "ne" && (i != 1 || !slices.Contains(namesFirst, name)):
			s.note(prose, text.Text)
		}
	}
	if call != nil {
		s.calls = append(s.calls, call)
	}
}

func TestPagesTakeTheirTextsFromTheCatalog(t *testing.T) {
	root, used, scanned := os.DirFS(".."), map[string]bool{}, 0
	require.NoError(t, fs.WalkDir(root, ".", func(file string, _ fs.DirEntry, err error) error {
		if path.Ext(file) != ".html" || startsWith(file, forAdmins) {
			return err
		}
		source, err := fs.ReadFile(root, file)
		if !forEndUsers.Match(source) {
			return err
		}
		scanned++
		s := scanPage(t, string(source))
		assert.Empty(t, s.loose, "%s has text that bypasses the catalog", file)
		for _, call := range s.calls {
			used[call[0]] = true
			assert.True(t, english().has(call[0]), "%s: en/ lacks %s", file, call[0])
			assert.ElementsMatch(t, placeholdersOf(call[0]), call[1:], "%s: the values of %s", file, call[0])
		}
		return err
	}))
	require.Greater(t, scanned, 50)
	for _, key := range english().keys {
		inGo := key == "common.password-rules" || isSaid(key)
		assert.True(t, used[key] || inGo || strings.HasPrefix(key, "script."), "no page uses %s", key)
	}
}

func TestScriptsTakeTheirTextsFromTheCatalog(t *testing.T) {
	scripts, err := fs.Glob(os.DirFS("../assets"), "*.js")
	require.NoError(t, err)
	require.NotEmpty(t, scripts)
	for _, name := range scripts {
		source, err := os.ReadFile("../assets/" + name)
		require.NoError(t, err)
		assert.Empty(t, scriptProse.FindAllString(string(source), -1), "%s has text that bypasses the catalog", name)
		for _, use := range regexp.MustCompile(`\btexts\.([a-z]+)`).FindAllStringSubmatch(string(source), -1) {
			assert.True(t, english().has("script."+strings.TrimSuffix(name, ".js")+"."+use[1]), "%s: en/ lacks %s", name, use[0])
		}
	}
}

func TestTextThatBypassesTheCatalogIsNoticed(t *testing.T) {
	s := scanPage(t, `<p class="some thing" title="Tip">{{if .A}}Hello{{end}}</p>
		{{text "UserName" "Label" (hint (t "a.b" "name" "two words"))}}`)
	require.ElementsMatch(t, []string{"Tip", "Hello", "Label", "two words"}, s.loose)
	require.Equal(t, [][]string{{"a.b", "name"}}, s.calls)
}
