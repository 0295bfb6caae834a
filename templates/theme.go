package templates

import (
	"encoding/hex"
	"fmt"
	"math"
	"strings"
)

const (
	defaultColor = "#4f46e5"
	// textContrast is the ratio that WCAG AA asks of text.
	textContrast = 4.5
	// fillContrast keeps a button from melting into the card behind it.
	fillContrast = 1.6
	// midTone is where a colour looks better deepened for white text than under black text.
	midTone = 3
)

type rgb [3]uint8

func white() rgb { return rgb{255, 255, 255} }

// scheme repeats the backgrounds of styles/0-tokens.css that accents stand on.
type scheme struct {
	surface rgb // of cards
	hardest rgb // the background nearest to the text's colour
	ink     rgb // the direction in which contrast grows
}

func lightScheme() scheme { return scheme{white(), rgb{0xef, 0xf0, 0xf4}, rgb{}} }
func darkScheme() scheme  { return scheme{rgb{0x18, 0x1a, 0x21}, rgb{0x24, 0x27, 0x31}, white()} }

type accents struct{ fill, hover, onFill, text, soft rgb }

// ThemeCSS returns the accent tokens for a brand colour, "#rrggbb" or "rrggbb",
// adjusted so that text keeps AA contrast in both schemes. Anything else gives
// the default colour.
func ThemeCSS(color string) []byte {
	brand := brandColor(color)
	return fmt.Appendf(nil, ":root { %s }\n@media (prefers-color-scheme: dark) { :root { %s } }\n",
		lightScheme().accents(brand).tokens(), darkScheme().accents(brand).tokens())
}

func themeURL(color string) string {
	return "/assets/theme.css?c=" + brandColor(color).String()[1:]
}

func brandColor(color string) rgb {
	channels, err := hex.DecodeString(strings.TrimPrefix(color, "#"))
	if err != nil || len(channels) != len(rgb{}) {
		return brandColor(defaultColor)
	}
	return rgb(channels)
}

func (s scheme) accents(brand rgb) accents {
	a := accents{soft: s.surface.mix(brand, 0.1), onFill: white()}
	a.fill = brand.toward(s.ink, fillContrast, s.surface)
	if a.fill.contrast(a.onFill) >= midTone {
		a.fill = a.fill.toward(rgb{}, textContrast, a.onFill)
	}
	a.text = brand.toward(s.ink, textContrast+1, s.surface, s.hardest, a.soft)
	a.hover = a.fill.mix(rgb{}, 0.14)
	if a.fill.contrast(a.onFill) < textContrast {
		a.onFill, a.hover = rgb{}, a.fill.mix(white(), 0.18)
	}
	return a
}

func (a accents) tokens() string {
	return fmt.Sprintf("--accent: %s; --accent-hover: %s; --on-accent: %s; --accent-text: %s; --accent-soft: %s;",
		a.fill, a.hover, a.onFill, a.text, a.soft)
}

// toward mixes in just enough ink to reach the ratio on every background.
func (c rgb) toward(ink rgb, ratio float64, backgrounds ...rgb) rgb {
	for percent := range 100 {
		mixed, worst := c.mix(ink, float64(percent)/100), math.Inf(1)
		for _, background := range backgrounds {
			worst = min(worst, mixed.contrast(background))
		}
		if worst >= ratio {
			return mixed
		}
	}
	return ink
}

func (c rgb) mix(other rgb, share float64) rgb {
	for i := range c {
		c[i] = uint8(math.Round(float64(c[i])*(1-share) + float64(other[i])*share))
	}
	return c
}

// contrast is the contrast ratio of WCAG 2.
func (c rgb) contrast(other rgb) float64 {
	a, b := c.luminance()+0.05, other.luminance()+0.05
	return max(a, b) / min(a, b)
}

func (c rgb) luminance() float64 {
	linear := func(channel uint8) float64 {
		x := float64(channel) / 255
		if x <= 0.04045 {
			return x / 12.92
		}
		return math.Pow((x+0.055)/1.055, 2.4)
	}
	return 0.2126*linear(c[0]) + 0.7152*linear(c[1]) + 0.0722*linear(c[2])
}

func (c rgb) String() string { return "#" + hex.EncodeToString(c[:]) }
