package settings

import (
	"bytes"
	"context"
	"encoding/base64"
	"encoding/xml"
	"net/http"
	"slices"
	"strings"

	"github.com/gin-gonic/gin"

	"realmgate/internal/problem"
	"realmgate/internal/secret"
	"realmgate/internal/web"
)

const (
	maxLogoBytes = 256 << 10
	logoPath     = "/branding/logo"
	svgType      = "image/svg+xml"
)

var errLogoTooLarge = invalid("Logo", "The logo can be at most 256 KiB. Scale it down; it is shown about 40 pixels high.")

// logo is read past the cache, which would hold an image for every warm realm.
type logo struct {
	Type  string
	Image []byte
}

func (l logo) url() string {
	if len(l.Image) == 0 {
		return ""
	}
	return logoPath + "?v=" + secret.Hash(string(l.Image))[:16]
}

func (s *Service) storeLogo(ctx context.Context, encoded *string, g *General) error {
	if encoded == nil {
		return nil
	}
	l, err := decodeLogo(*encoded)
	if err != nil {
		return err
	}
	g.LogoURL = l.url()
	_, _, err = s.logo.Update(ctx, func(stored *logo) error {
		*stored = l
		return nil
	})
	return err
}

// decodeLogo goes by the content, whatever type a data: URL claims.
func decodeLogo(encoded string) (logo, error) {
	if _, data, found := strings.Cut(encoded, ";base64,"); found {
		encoded = data
	}
	image, err := base64.StdEncoding.DecodeString(strings.TrimSpace(encoded))
	kind := http.DetectContentType(image)
	switch {
	case err != nil:
		return logo{}, invalid("Logo", "Send the image itself, in base64.")
	case len(image) == 0:
		return logo{}, nil
	case len(image) > maxLogoBytes:
		return logo{}, errLogoTooLarge
	case slices.Contains([]string{"image/png", "image/jpeg", "image/gif", "image/webp"}, kind):
	case isSVG(image):
		kind = svgType
	default:
		return logo{}, invalid("Logo", "The logo must be a PNG, JPEG, GIF, WebP or SVG image.")
	}
	if !isWhole(kind, image) {
		return logo{}, invalid("Logo", "This image is damaged or cut short, so browsers could not show it. Export it again.")
	}
	return logo{kind, image}, nil
}

func isSVG(image []byte) bool {
	decoder := xml.NewDecoder(bytes.NewReader(image))
	for decoder.Strict = false; ; {
		token, err := decoder.RawToken()
		if err != nil {
			return false
		}
		if root, ok := token.(xml.StartElement); ok {
			return root.Name.Local == "svg"
		}
	}
}

func (s *Service) serveLogo(c *gin.Context) error {
	ctx := c.Request.Context()
	l, err := s.logo.load(ctx)
	if err != nil {
		return err
	}
	if len(l.Image) == 0 {
		web.WriteProblem(c, problem.NotFound("Logo.NotFound", "This realm has no logo."))
		return nil
	}
	if c.Request.URL.RequestURI() == l.url() {
		c.Header("Cache-Control", "public, max-age=31536000, immutable")
	}
	// An SVG that is opened by itself is a document. It must not run, or be a page, on this origin.
	c.Header("Content-Security-Policy", "default-src 'none'; style-src 'unsafe-inline'; img-src data:; sandbox")
	if l.Type == svgType {
		c.Header("Content-Disposition", `attachment; filename="logo.svg"`)
	}
	c.Data(http.StatusOK, l.Type, l.Image)
	return nil
}

// Logo returns the image as Patch.Logo takes it, or "" if there is none.
func (s *Service) Logo(ctx context.Context) (string, error) {
	l, err := s.logo.load(ctx)
	return base64.StdEncoding.EncodeToString(l.Image), err
}
