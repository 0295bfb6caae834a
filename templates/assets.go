package templates

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"html/template"
	"io/fs"
	"mime"
	"path"
	"strings"
)

// Asset is a static file, to be served at /assets/<name>.
type Asset struct {
	Content     []byte // shared: do not change it
	ContentType string
	ETag        string // quoted, ready for the header
}

// Asset returns a file of assets/, or app.css, which is styles/ in name order.
func (r *Renderer) Asset(name string) (Asset, bool) {
	asset, ok := r.assets()[name]
	return asset, ok
}

func loadAssets(files fs.FS) map[string]Asset {
	contents := map[string][]byte{}
	// Embedded files can't fail to be read, and a missing asset fails the page that links it.
	_ = fs.WalkDir(files, ".", func(file string, _ fs.DirEntry, _ error) error {
		name, served := strings.CutPrefix(file, "assets/")
		if strings.HasPrefix(file, "styles/") {
			name, served = "app.css", true
		}
		if served {
			if data, err := fs.ReadFile(files, file); err == nil {
				contents[name] = append(contents[name], data...)
			}
		}
		return nil
	})
	assets := make(map[string]Asset, len(contents))
	for name, data := range contents {
		sum := sha256.Sum256(data)
		assets[name] = Asset{Content: data, ContentType: contentType(name), ETag: `"` + hex.EncodeToString(sum[:8]) + `"`}
	}
	return assets
}

func contentType(name string) string {
	if known := mime.TypeByExtension(path.Ext(name)); known != "" {
		return known
	}
	return "application/octet-stream"
}

// assetURL changes with the file's content, so that it can be cached for good.
func (v *view) assetURL(name string) (string, error) {
	asset, ok := v.renderer.Asset(name)
	if !ok {
		return "", fmt.Errorf("there is no asset %q", name)
	}
	return "/assets/" + name + "?v=" + strings.Trim(asset.ETag, `"`), nil
}

// linkAsset gives a script the catalog's texts under script.<its name>, as JSON in data-texts.
func (v *view) linkAsset(component string) func(string) (template.HTML, error) {
	return func(name string) (template.HTML, error) {
		address, err := v.assetURL(name)
		if err != nil {
			return "", err
		}
		s := spec{Href: address}
		if texts := v.frame.Words.Under("script." + strings.TrimSuffix(name, ".js") + "."); len(texts) > 0 {
			encoded, err := json.Marshal(texts)
			if err != nil {
				return "", err
			}
			s.Text = string(encoded)
		}
		return v.render(component, s)
	}
}
