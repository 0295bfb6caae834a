package templates

import (
	"fmt"
	"html/template"
	"io"
	"maps"
	"net/url"
	"strconv"
	"strings"

	"realmgate/internal/formstate"
)

// view is a copy of a page whose functions are bound to it. It serves one
// request at a time.
type view struct {
	renderer *Renderer
	page     *template.Template
	state
}

// state is what components share while one page is rendered.
type state struct {
	frame    Frame
	ids      map[string]bool
	open     []string         // containers that await their end, innermost last
	typed    url.Values       // what was entered in the open form, if it was submitted
	posted   bool             // the open form is the one that Frame.Form is about
	blamed   bool             // a field with an error has taken the focus
	shown    *formstate.Shown // what the open form shows, if it gets a version
	locks    formLocks        // what of the open form the realm's provider manages
	actions  map[string]int   // how many forms post to each path
	overlays []template.HTML
}

func (v *view) execute(w io.Writer, frame Frame, data any) error {
	v.state = state{frame: frame, ids: map[string]bool{}, actions: map[string]int{}}
	defer func() { v.state = state{} }()
	if err := v.page.Execute(w, struct {
		Frame
		Data any
	}{frame, data}); err != nil {
		return err
	}
	if len(v.open) > 0 {
		return fmt.Errorf("{{%[1]s}} has no {{end%[1]s}}", v.open[len(v.open)-1])
	}
	return nil
}

func (v *view) functions() template.FuncMap {
	all := template.FuncMap{
		"navigation": v.navigation, "overlays": func() []template.HTML { return v.overlays },
		"asset": v.assetURL, "themeURL": themeURL, "monogram": monogram, "icon": icon,
	}
	for _, more := range []template.FuncMap{
		optionFunctions(), formatFunctions(), v.formFunctions(), v.actionFunctions(), v.displayFunctions(), v.listFunctions(),
		v.wordFunctions(),
	} {
		maps.Copy(all, more)
	}
	return all
}

// render executes a template of components/.
func (v *view) render(name string, data any) (template.HTML, error) {
	components, err := v.renderer.components()
	if err != nil {
		return "", err
	}
	switch s := data.(type) {
	case *spec:
		s.speaker = v.speaker()
	case spec:
		s.speaker = v.speaker()
		data = s
	}
	var out strings.Builder
	err = components.ExecuteTemplate(&out, name, data)
	return template.HTML(out.String()), err //nolint:gosec // html/template has escaped it
}

// id returns an element ID that is unique on the page.
func (v *view) id(name string) string {
	base := "f-" + strings.Join(strings.Fields(name), "-")
	id := base
	for n := 2; v.ids[id]; n++ {
		id = base + "-" + strconv.Itoa(n)
	}
	v.ids[id] = true
	return id
}

// begin opens a container that the page must close with end<kind>.
func (v *view) begin(kind string, data any) (template.HTML, error) {
	v.open = append(v.open, kind)
	return v.render(kind, data)
}

func (v *view) end(kind string) func() (template.HTML, error) {
	return func() (template.HTML, error) {
		last := len(v.open) - 1
		if last < 0 || v.open[last] != kind {
			return "", fmt.Errorf("{{end%s}} does not match what is open: %v", kind, v.open)
		}
		v.open = v.open[:last]
		return v.render("end"+kind, nil)
	}
}
