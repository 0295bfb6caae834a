package e2e

import (
	"io/fs"
	"os"
	"path"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/internal/testenv"
)

// TestTheDocsNameRealTests keeps a promise from outliving the test that is said to hold it.
func TestTheDocsNameRealTests(t *testing.T) {
	var (
		repository = os.DirFS(testenv.Root(t))
		declared   = regexp.MustCompile(`(?m)^func ((?:Test|Fuzz)\w+)\(`)
		named      = regexp.MustCompile("`((?:Test|Fuzz)[A-Z]\\w+)`")
	)
	exists, namedIn := map[string]bool{}, map[string]string{}
	require.NoError(t, fs.WalkDir(repository, ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && (entry.Name() == "node_modules" || name == ".git" || name == "dist" || name == "data"):
			return fs.SkipDir
		case strings.HasSuffix(name, "_test.go"):
			content, err := fs.ReadFile(repository, name)
			for _, match := range declared.FindAllStringSubmatch(string(content), -1) {
				exists[match[1]] = true
			}
			return err
		case strings.HasSuffix(name, ".md"):
			content, err := fs.ReadFile(repository, name)
			for _, match := range named.FindAllStringSubmatch(string(content), -1) {
				namedIn[match[1]] = name
			}
			return err
		}
		return nil
	}))
	require.NotEmpty(t, namedIn)
	for test, page := range namedIn {
		assert.True(t, exists[test], "%s names %s, which does not exist", page, test)
	}
}

func TestEveryLinkInTheManualLeadsSomewhere(t *testing.T) {
	var (
		repository = os.DirFS(testenv.Root(t))
		link       = regexp.MustCompile(`\]\(([^):\s]+)\)`)
		heading    = regexp.MustCompile(`(?m)^#+ (.+)$`)
		dropped    = regexp.MustCompile(`[^\pL\pN _-]`)
	)
	pages, _ := fs.Glob(repository, "*.md")
	manual, _ := fs.Glob(repository, "docs/*/*.md")
	require.NotEmpty(t, manual)
	linked := map[string]bool{}
	for _, page := range append(pages, manual...) {
		content, err := fs.ReadFile(repository, page)
		require.NoError(t, err)
		for _, match := range link.FindAllStringSubmatch(string(content), -1) {
			file, anchor, _ := strings.Cut(match[1], "#")
			target := page
			if file != "" {
				target = path.Join(path.Dir(page), file)
				linked[target] = true
			}
			if _, err := fs.Stat(repository, target); !assert.NoError(t, err, page) || anchor == "" {
				continue
			}
			text, err := fs.ReadFile(repository, target)
			require.NoError(t, err)
			var anchors []string
			for _, title := range heading.FindAllStringSubmatch(string(text), -1) {
				anchors = append(anchors, strings.ReplaceAll(dropped.ReplaceAllString(strings.ToLower(title[1]), ""), " ", "-"))
			}
			assert.Contains(t, anchors, anchor, "%s links to %s", page, match[1])
		}
	}
	for _, page := range manual {
		assert.True(t, linked[page], "nothing links to %s", page)
	}
}
