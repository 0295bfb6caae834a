package templates

import (
	"bytes"
	"crypto/sha256"
	"encoding/base64"
	"html/template"

	"realmgate/templates/locales"
)

const unbrandedStyle = `:root{color-scheme:light dark;background:Canvas;color:CanvasText}` +
	`body{max-width:28rem;margin:18vh auto 0;padding:0 1.5rem;font:1rem/1.5 system-ui,sans-serif;overflow-wrap:anywhere}` +
	`h1{font-size:1.375rem;line-height:1.25}`

var unbrandedPage = template.Must(template.New("").Parse(`<!doctype html>
<html lang="{{.Language.Tag}}"{{if .Language.RightToLeft}} dir="rtl"{{end}}>
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{{.Title}}</title>
<style>` + unbrandedStyle + `</style>
</head>
<body><main><h1>{{.Title}}</h1><p role="alert">{{.Detail}}</p><p><a href="">{{.T "common.try-again"}}</a></p>
<p><small>{{.T "failure.request-id"}}: {{.RequestID}}</small></p></main></body>
</html>
`))

// Unbranded returns an error page for a host on which no realm answers, and its
// content security policy. Such a host serves no assets, so the page needs none.
func Unbranded(title, detail, requestID string) (page []byte, policy string) {
	return UnbrandedIn(locales.Words{}, title, detail, requestID)
}

// UnbrandedIn is Unbranded in any language. The title and the detail are given in English.
func UnbrandedIn(words locales.Words, title, detail, requestID string) (page []byte, policy string) {
	var out bytes.Buffer
	_ = unbrandedPage.Execute(&out, struct {
		speaker
		Language                 locales.Language
		Title, Detail, RequestID string
	}{speaker{words}, words.Language(), words.Say(title), words.Say(detail), requestID})
	sum := sha256.Sum256([]byte(unbrandedStyle))
	return out.Bytes(), "default-src 'none'; style-src 'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'; frame-ancestors 'none'"
}
