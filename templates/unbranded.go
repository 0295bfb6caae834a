package templates

import (
	"bytes"
	"crypto/sha256"
	"encoding/base64"
	"html/template"
)

const unbrandedStyle = `:root{color-scheme:light dark;background:Canvas;color:CanvasText}` +
	`body{max-width:28rem;margin:18vh auto 0;padding:0 1.5rem;font:1rem/1.5 system-ui,sans-serif;overflow-wrap:anywhere}` +
	`h1{font-size:1.375rem;line-height:1.25}`

var unbrandedPage = template.Must(template.New("").Parse(`<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{{.Title}}</title>
<style>` + unbrandedStyle + `</style>
</head>
<body><main><h1>{{.Title}}</h1><p role="alert">{{.Detail}}</p><p><a href="">Try again</a></p>
<p><small>Request ID: {{.RequestID}}</small></p></main></body>
</html>
`))

// Unbranded returns an error page for a host on which no realm answers, and its
// content security policy. Such a host serves no assets, so the page needs none.
func Unbranded(title, detail, requestID string) (page []byte, policy string) {
	var out bytes.Buffer
	_ = unbrandedPage.Execute(&out, struct{ Title, Detail, RequestID string }{title, detail, requestID})
	sum := sha256.Sum256([]byte(unbrandedStyle))
	return out.Bytes(), "default-src 'none'; style-src 'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'; frame-ancestors 'none'"
}
