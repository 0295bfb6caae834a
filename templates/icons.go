package templates

import "html/template"

// icon returns a decorative inline SVG. An unknown name draws a box, so that a
// slip in one sidebar item doesn't take down every page.
func icon(name string) template.HTML {
	shape, ok := iconPaths[name]
	if !ok {
		shape = iconPaths["box"]
	}
	class := "icon"
	if name == "back" || name == "next" || name == "logout" {
		class += " pointing" // it turns round on a page that is read right to left
	}
	return template.HTML(`<svg class="` + class + `" viewBox="0 0 24 24" aria-hidden="true"><path d="` + shape + `"/></svg>`) //nolint:gosec // constants only
}

const (
	ring    = "M3 12a9 9 0 1 0 18 0 9 9 0 1 0-18 0"
	grid    = "M4 4h6.5v6.5H4zM13.5 4H20v6.5h-6.5zM4 13.5h6.5V20H4zM13.5 13.5H20V20h-6.5z"
	plug    = "M9 3v4M15 3v4M6 7h12v4a6 6 0 0 1-12 0zM12 17v4"
	rows    = "M9 6h11M9 12h11M9 18h11M4 6h1M4 12h1M4 18h1"
	monitor = "M5 4h14a2 2 0 0 1 2 2v8a2 2 0 0 1-2 2H5a2 2 0 0 1-2-2V6a2 2 0 0 1 2-2zM12 16v4M8 20h8"
	tray    = "M4 15v3a2 2 0 0 0 2 2h12a2 2 0 0 0 2-2v-3"
)

// iconPaths are stroked on a 24 by 24 grid.
var iconPaths = map[string]string{
	"app": grid, "grid": grid, "client": plug, "plug": plug,
	"audit": rows, "list": rows, "session": monitor, "monitor": monitor,
	"back":     "M19 12H5M11 6l-6 6 6 6",
	"box":      "M12 3l8 4.5v9L12 21l-8-4.5v-9zM4 7.5l8 4.5 8-4.5M12 12v9",
	"chart":    "M4 4v16h16M9 16v-4M13.5 16V7M18 16v-6",
	"check":    "M5 12.5l4.5 4.5L19 7.5",
	"chevron":  "M7 10l5 5 5-5",
	"clock":    ring + "M12 7v5l3.5 2",
	"close":    "M6 6l12 12M18 6L6 18",
	"code":     "M8 7l-5 5 5 5M16 7l5 5-5 5M13.5 5l-3 14",
	"copy":     "M10.5 9h8a1.5 1.5 0 0 1 1.5 1.5v8a1.5 1.5 0 0 1-1.5 1.5h-8A1.5 1.5 0 0 1 9 18.5v-8A1.5 1.5 0 0 1 10.5 9zM5 15a1 1 0 0 1-1-1V5.5A1.5 1.5 0 0 1 5.5 4H14a1 1 0 0 1 1 1",
	"database": "M5 6a7 3 0 1 0 14 0A7 3 0 1 0 5 6v12a7 3 0 0 0 14 0V6M5 12a7 3 0 0 0 14 0",
	"download": tray + "M12 4v11M7.5 10.5L12 15l4.5-4.5",
	"edit":     "M4 20l1-5L16 4l4 4L9 19zM13.5 6.5l4 4",
	"external": "M14 4h6v6M20 4l-9 9M18 14v4a2 2 0 0 1-2 2H6a2 2 0 0 1-2-2V8a2 2 0 0 1 2-2h4",
	"eye":      "M2.5 12C5 7.5 8 5.5 12 5.5s7 2 9.5 6.5c-2.5 4.5-5.5 6.5-9.5 6.5S5 16.5 2.5 12zM9.5 12a2.5 2.5 0 1 0 5 0 2.5 2.5 0 1 0-5 0",
	"file":     "M6 3h8l5 5v13H6zM14 3v5h5M9.5 13h6M9.5 17h6",
	"globe":    ring + "M3 12h18M12 3c-5 5-5 13 0 18 5-5 5-13 0-18",
	"group":    "M9.5 3.5h5v5h-5zM3.5 15.5h5v5h-5zM15.5 15.5h5v5h-5zM12 8.5V12M6 15.5V12h12v3.5",
	"home":     "M4 10.5L12 4l8 6.5V20h-5.5v-6h-5v6H4z",
	"info":     ring + "M12 11v5.5M12 7.7v.1",
	"key":      "M3.5 16a4.5 4.5 0 1 0 9 0 4.5 4.5 0 1 0-9 0M11.3 12.7L20 4M17 7l3 3M14 10l2 2",
	"link":     "M10 7H8a5 5 0 0 0 0 10h2M14 7h2a5 5 0 0 1 0 10h-2M8.5 12h7",
	"lock":     "M6.5 10.5h11A1.5 1.5 0 0 1 19 12v7a1.5 1.5 0 0 1-1.5 1.5h-11A1.5 1.5 0 0 1 5 19v-7a1.5 1.5 0 0 1 1.5-1.5zM8 10.5v-3a4 4 0 0 1 8 0v3M12 14.5v2",
	"logout":   "M10 4H6a2 2 0 0 0-2 2v12a2 2 0 0 0 2 2h4M10 12h10M16 8l4 4-4 4",
	"mail":     "M5 5h14a2 2 0 0 1 2 2v10a2 2 0 0 1-2 2H5a2 2 0 0 1-2-2V7a2 2 0 0 1 2-2zM3.5 7.5L12 13l8.5-5.5",
	"menu":     "M4 7h16M4 12h16M4 17h16",
	"next":     "M5 12h14M13 6l6 6-6 6",
	"phone":    "M9 3h6a2 2 0 0 1 2 2v14a2 2 0 0 1-2 2H9a2 2 0 0 1-2-2V5a2 2 0 0 1 2-2zM11 17.5h2",
	"plus":     "M12 5v14M5 12h14",
	"refresh":  "M19.5 14a7.8 7.8 0 1 1-1.3-6.7L20 9.5M20 4.5v5h-5",
	"search":   "M4 10.5a6.5 6.5 0 1 0 13 0 6.5 6.5 0 1 0-13 0M15.3 15.3L20 20",
	"server":   "M4 4h16v6.5H4zM4 13.5h16V20H4zM7.5 7.3h1M7.5 16.8h1",
	"settings": "M4 7.5h9M18 7.5h2M13 7.5a2.5 2.5 0 1 0 5 0 2.5 2.5 0 1 0-5 0M4 16.5h2M11 16.5h9M6 16.5a2.5 2.5 0 1 0 5 0 2.5 2.5 0 1 0-5 0",
	"shield":   "M12 3l7.5 3v6c0 4-3 7.3-7.5 9-4.5-1.7-7.5-5-7.5-9V6zM9 12l2.2 2.2L15 10",
	"trash":    "M4 7h16M9.5 7V4h5v3M6 7l1 13h10l1-13M10 11v5M14 11v5",
	"upload":   tray + "M12 15V4M7.5 8.5L12 4l4.5 4.5",
	"user":     "M8 8a4 4 0 1 0 8 0 4 4 0 1 0-8 0M4.5 20.5c.5-3.5 3.5-5.5 7.5-5.5s7 2 7.5 5.5",
	"users":    "M5.5 8a3.5 3.5 0 1 0 7 0 3.5 3.5 0 1 0-7 0M2.5 20c.4-3.3 3-5 6.5-5s6.1 1.7 6.5 5M16 4.7a3.5 3.5 0 0 1 0 6.6M18.5 15.5c1.7.8 2.8 2.3 3 4.5",
	"warning":  "M12 3.5L21.5 20h-19zM12 10v4M12 17v.1",
	"webhook":  "M13.5 3L5 13.5h6L10.5 21 19 10.5h-6z",
}
