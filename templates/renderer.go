// Package templates renders the product's pages and mails, and holds their
// styles and scripts. docs/contributing/pages.md is the reference for writing a page.
//
// A page picks a layout from layouts/ and calls components: template functions
// whose markup is in components/. Components read the request's Frame from a
// view, so pages never pass the CSRF token or the posted form around.
package templates

import (
	"bytes"
	"embed"
	"fmt"
	"html/template"
	"io"
	"io/fs"
	"net/url"
	"path"
	"regexp"
	"sync"
)

//go:embed all:layouts components styles all:assets all:pages
var embedded embed.FS

// idleViews caps how many ready views of one page are kept between requests.
const idleViews = 4

// Renderer is safe for concurrent use.
type Renderer struct {
	files      fs.FS
	components func() (*template.Template, error)
	mail       func() (*template.Template, error)
	assets     func() map[string]Asset
	pages      sync.Map // name to *page
}

// page is a parsed page. Its master is never executed, only cloned into views.
type page struct {
	master func() (*template.Template, error)
	idle   chan *view
}

// New returns a renderer that parses each page when it is first asked for.
func New() *Renderer { return newRenderer(embedded) }

func newRenderer(files fs.FS) *Renderer {
	return &Renderer{
		files: files,
		components: sync.OnceValues(func() (*template.Template, error) {
			return template.New("").Funcs(template.FuncMap{"icon": icon, "literal": regexp.QuoteMeta, "verbatim": verbatim}).
				ParseFS(files, "components/*.html")
		}),
		mail:   sync.OnceValues(func() (*template.Template, error) { return parseMail(files) }),
		assets: sync.OnceValue(func() map[string]Asset { return loadAssets(files) }),
	}
}

// Page writes pages/<name>.html. When it fails to render, it writes nothing.
func (r *Renderer) Page(w io.Writer, name string, frame Frame, data any) error {
	p := r.page(name)
	v, err := r.view(p)
	if err != nil {
		return fmt.Errorf("page %s: %w", name, err)
	}
	if frame.URL == nil {
		frame.URL = &url.URL{}
	}
	var out bytes.Buffer
	err = v.execute(&out, frame, data)
	select {
	case p.idle <- v:
	default:
	}
	if err != nil {
		return fmt.Errorf("page %s: %w", name, err)
	}
	_, err = out.WriteTo(w)
	return err
}

func (r *Renderer) page(name string) *page {
	p, ok := r.pages.Load(name)
	if !ok {
		p, _ = r.pages.LoadOrStore(name, &page{
			master: sync.OnceValues(func() (*template.Template, error) { return r.parse(name) }),
			idle:   make(chan *view, idleViews),
		})
	}
	return p.(*page) //nolint:forcetypeassert // the map holds nothing else
}

func (r *Renderer) parse(name string) (*template.Template, error) {
	file := "pages/" + name + ".html"
	partials, err := fs.Glob(r.files, path.Dir(file)+"/_*.html")
	if err != nil {
		return nil, err
	}
	set := template.New(path.Base(file)).Funcs(new(view).functions())
	if _, err := set.ParseFS(r.files, append([]string{"layouts/_*.html"}, partials...)...); err != nil {
		return nil, err
	}
	return set.ParseFS(r.files, file)
}

func (r *Renderer) view(p *page) (*view, error) {
	select {
	case v := <-p.idle:
		return v, nil
	default:
	}
	master, err := p.master()
	if err != nil {
		return nil, err
	}
	v := &view{renderer: r}
	if v.page, err = master.Clone(); err != nil {
		return nil, err
	}
	v.page.Funcs(v.functions())
	return v, nil
}
