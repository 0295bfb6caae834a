package locales

import (
	"embed"
	"fmt"
	"io/fs"
	"slices"
	"sync"

	"github.com/nicksnyder/go-i18n/v2/i18n"
	"github.com/nicksnyder/go-i18n/v2/i18n/template"
	"go.yaml.in/yaml/v3"
	"golang.org/x/text/language"
)

//go:embed en/*.yaml *.yaml
var files embed.FS

// pluralForms are the forms of CLDR. Every counted message has the last.
var pluralForms = []string{"zero", "one", "two", "few", "many", "other"}

// catalog is the messages of one language.
type catalog struct {
	keys []string // in the order of the files
	// texts holds a plain message under its key, and a counted one under key.form.
	texts   map[string]string
	counted map[string]bool
	plurals *i18n.Localizer
}

// catalogs reads each language when it is first used.
var catalogs = func() map[string]func() *catalog {
	all := map[string]func() *catalog{}
	for _, l := range known {
		all[l.Tag] = sync.OnceValue(func() *catalog {
			c, err := load(files, l.Tag)
			if err != nil {
				panic(err) // the files are embedded, and a test reads them all
			}
			return c
		})
	}
	return all
}()

func english() *catalog { return catalogs[English]() }

func load(files fs.FS, tag string) (*catalog, error) {
	pattern := tag + ".yaml"
	if tag == English {
		pattern = "en/*.yaml"
	}
	names, err := fs.Glob(files, pattern)
	if err != nil {
		return nil, err
	}
	c := &catalog{texts: map[string]string{}, counted: map[string]bool{}}
	for _, name := range names {
		if err := c.read(files, name); err != nil {
			return nil, fmt.Errorf("locales/%s: %w", name, err)
		}
	}
	// The bundle knows the language's plural rule. Its one message answers with the form's name,
	// so that the same rule also picks among a realm's own forms.
	bundle := i18n.NewBundle(language.Make(tag))
	c.plurals = i18n.NewLocalizer(bundle, tag)
	return c, bundle.AddMessages(language.Make(tag),
		&i18n.Message{ID: "form", Zero: "zero", One: "one", Two: "two", Few: "few", Many: "many", Other: "other"})
}

func (c *catalog) read(files fs.FS, name string) error {
	data, err := fs.ReadFile(files, name)
	if err != nil {
		return err
	}
	var document yaml.Node
	if err := yaml.Unmarshal(data, &document); err != nil || len(document.Content) == 0 {
		return err
	}
	if document.Content[0].Kind != yaml.MappingNode {
		return fmt.Errorf("want lines of key: %q", "text")
	}
	for pair := range slices.Chunk(document.Content[0].Content, 2) {
		key, value := pair[0].Value, pair[1]
		if c.has(key) {
			return fmt.Errorf("line %d: the key %s is taken", pair[0].Line, key)
		}
		c.keys = append(c.keys, key)
		if value.Kind == yaml.ScalarNode {
			c.texts[key] = value.Value
			continue
		}
		var forms map[string]string
		if err := value.Decode(&forms); err != nil || forms["other"] == "" {
			return fmt.Errorf("line %d: %s must be a text in quotes, or plural forms that include other", pair[0].Line, key)
		}
		c.counted[key] = true
		for form, text := range forms {
			c.texts[key+"."+form] = text
		}
	}
	return nil
}

func (c *catalog) has(key string) bool {
	_, plain := c.texts[key]
	return plain || c.counted[key]
}

// form returns the plural form that the language uses for a number.
func (c *catalog) form(number string) string {
	form, err := c.plurals.Localize(&i18n.LocalizeConfig{MessageID: "form", PluralCount: number, TemplateParser: template.IdentityParser{}})
	if err != nil {
		return "other"
	}
	return form
}
