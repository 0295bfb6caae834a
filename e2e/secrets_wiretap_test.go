package e2e

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"regexp"
	"strings"
	"sync"
	"testing"
)

var (
	// secretField matches the names of the fields and parameters that hold a secret.
	secretField = regexp.MustCompile(`(?i)(password|secret|token|token_hint|_code|verifier|api_key|request_uri|^codes?|recoverycode|ceremony)$`)
	// formState matches where a page must repeat a secret of its own visitor, so that its form can be sent again.
	formState = regexp.MustCompile(`<input type="hidden"[^>]*>`)
)

// wiretap is a proxy in front of the test's own node. It notes every secret that
// passes in either direction, so that none is left out by oversight, and every refusal.
type wiretap struct {
	Address string

	mu       sync.Mutex
	secrets  map[string]string // to their kinds
	refusals map[string][]byte
}

func newWiretap() *wiretap {
	return &wiretap{secrets: map[string]string{}, refusals: map[string][]byte{}}
}

func (w *wiretap) listen(t *testing.T, node string) {
	proxy := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: node})
	proxy.ModifyResponse = w.noteAnswer
	server := httptest.NewServer(http.HandlerFunc(func(out http.ResponseWriter, r *http.Request) {
		w.noteRequest(r)
		proxy.ServeHTTP(out, r)
	}))
	t.Cleanup(server.Close)
	w.Address = server.Listener.Addr().String()
}

func (w *wiretap) add(kind, secret string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(secret) >= shortestSecret && w.secrets[secret] == "" {
		w.secrets[secret] = kind
	}
}

func (w *wiretap) addRefusal(name, text string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.refusals[fmt.Sprintf("%s (%d)", name, len(w.refusals))] = []byte(text)
}

func (w *wiretap) seen() (secrets map[string]string, refusals map[string][]byte) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return maps.Clone(w.secrets), maps.Clone(w.refusals)
}

func (w *wiretap) noteRequest(r *http.Request) {
	_, credential, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	w.add("Authorization", credential)
	w.add("DPoP", r.Header.Get("DPoP"))
	w.noteQuery(r.URL.RawQuery)
	w.noteBody(r.Header, reread(&r.Body))
}

func (w *wiretap) noteAnswer(r *http.Response) error {
	body, location := reread(&r.Body), r.Header.Get("Location")
	_, query, _ := strings.Cut(location, "?")
	for _, cookie := range r.Cookies() {
		w.add("cookie "+cookie.Name, cookie.Value)
	}
	if r.StatusCode >= http.StatusBadRequest || strings.Contains(query, "error=") {
		w.addRefusal(r.Request.Method+" "+r.Request.URL.Path+" "+r.Status, location+"\n"+formState.ReplaceAllString(body, ""))
	} else {
		w.noteQuery(query)
		w.noteBody(r.Header, body)
	}
	return nil
}

func (w *wiretap) noteBody(header http.Header, body string) {
	var value any
	if strings.Contains(header.Get("Content-Type"), "urlencoded") {
		w.noteQuery(body)
	} else if json.Unmarshal([]byte(body), &value) == nil {
		w.noteJSON("", value)
	}
}

func (w *wiretap) noteJSON(name string, value any) {
	switch value := value.(type) {
	case map[string]any:
		for name, field := range value {
			w.noteJSON(name, field)
		}
	case []any:
		for _, element := range value {
			w.noteJSON(name, element)
		}
	case string:
		if secretField.MatchString(name) {
			w.add(name, value)
		} else if _, query, isLink := strings.Cut(value, "?"); isLink {
			w.noteQuery(query)
		}
	}
}

func (w *wiretap) noteQuery(query string) {
	values, _ := url.ParseQuery(query)
	for name := range values {
		w.noteJSON(name, values.Get(name))
	}
}

// reread returns a body's content, and leaves it to be read again.
func reread(body *io.ReadCloser) string {
	content, _ := io.ReadAll(*body)
	_ = (*body).Close()
	*body = io.NopCloser(bytes.NewReader(content))
	return string(content)
}
