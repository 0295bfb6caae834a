package web_test

import (
	"bytes"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gin-gonic/gin"
	"github.com/stretchr/testify/assert"

	"realmgate/internal/problem"
	"realmgate/internal/web"
)

func serve(https bool, req *http.Request, handler gin.HandlerFunc) (*httptest.ResponseRecorder, string) {
	var log bytes.Buffer
	gin.SetMode(gin.ReleaseMode)
	edge := web.Edge{Log: slog.New(slog.NewTextHandler(&log, nil)), HTTPS: https, Proxies: web.Proxies{netip.MustParsePrefix("10.0.0.0/8")}}
	engine, response := gin.New(), httptest.NewRecorder()
	engine.Any("/", edge.Handle, handler)
	engine.ServeHTTP(response, req)
	return response, log.String()
}

func TestForwardedHeadersCountOnlyFromProxies(t *testing.T) {
	for _, c := range []struct{ peer, forwardedFor, want string }{
		{"192.0.2.1:1", "198.51.100.1", "192.0.2.1 example.com"},
		{"10.0.0.1:1", "198.51.100.1", "198.51.100.1 b.example"},
		{"10.0.0.1:1", "203.0.113.9, 198.51.100.1, 10.0.0.2", "198.51.100.1 b.example"},
		{"[::ffff:10.0.0.1]:1", "[2001:db8::1]:443", "2001:db8::1 b.example"},
		{"10.0.0.1:1", "198.51.100.1, unknown", "10.0.0.1 b.example"},
	} {
		req := httptest.NewRequest("GET", "/", nil)
		req.RemoteAddr, req.Header = c.peer, http.Header{"X-Forwarded-For": {c.forwardedFor}, "X-Forwarded-Host": {"a.example, B.example:443"}}
		response, _ := serve(false, req, func(c *gin.Context) {
			r := web.From(c.Request.Context())
			c.String(200, "%s %s", r.IP(), r.Host)
		})
		assert.Equal(t, c.want, response.Body.String(), c)
	}
}

func TestCookies(t *testing.T) {
	for https, want := range map[bool]string{
		false: "out=plain; Path=/; HttpOnly; SameSite=Lax",
		true:  "__Host-out=prefixed; Path=/; HttpOnly; Secure; SameSite=Lax",
	} {
		req := httptest.NewRequest("GET", "/", nil)
		req.Header.Set("Cookie", "in=plain; __Host-in=prefixed; twice=1; twice=2")
		response, _ := serve(https, req, func(c *gin.Context) {
			r := web.From(c.Request.Context())
			r.SetCookie("out", r.Cookie("in")+r.Cookie("twice"), 0)
		})
		assert.Equal(t, want, response.Header().Get("Set-Cookie"))
	}
}

func TestPanicIsLoggedAndNotShown(t *testing.T) {
	req := httptest.NewRequest("GET", "/?token=hunter2", nil)
	req.Header.Set("Cookie", "session=hunter2")
	response, log := serve(false, req, func(*gin.Context) { panic("private cause") })
	assert.Equal(t, 500, response.Code)
	assert.Equal(t, problem.MediaType, response.Header().Get("Content-Type"))
	assert.Contains(t, response.Body.String(), `"requestId":"`+response.Header().Get("X-Request-Id"))
	assert.NotContains(t, response.Body.String(), "private cause")
	assert.Contains(t, log, "private cause")
	assert.NotContains(t, log, "hunter2")
}

func TestAPauseHoldsTheAnswerBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		refusal, start := problem.Unavailable(nil), time.Now()
		refusal.Pause = time.Second
		response, _ := serve(false, httptest.NewRequest("GET", "/", nil), func(c *gin.Context) { web.WriteProblem(c, refusal) })
		assert.Equal(t, 503, response.Code)
		assert.Equal(t, time.Second, time.Since(start))
	})
}

func TestInputIsChecked(t *testing.T) {
	for _, c := range []struct {
		query, body string
		want        int
	}{
		{"a=%C3%A4", "b=sam%2Bops", 200}, {"a=%00", "", 400}, {"a=%zz", "", 400}, {"", "b=%FF", 400},
		{"", "b=" + strings.Repeat("x", web.MaxBodyBytes), 413},
	} {
		req := httptest.NewRequest("POST", "/?"+c.query, strings.NewReader(c.body))
		req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
		response, _ := serve(false, req, func(c *gin.Context) {
			if err := problem.Join(web.CheckURL(c.Request.URL), web.ParseForm(c.Request)); err != nil {
				web.WriteProblem(c, err)
			}
		})
		assert.Equal(t, c.want, response.Code, "%s %.20s", c.query, c.body)
	}
}

func TestLocalPath(t *testing.T) {
	for _, target := range []string{"/", "/admin?next=//x&b=%5C#top"} {
		assert.Equal(t, target, web.LocalPath(target, "fallback"))
	}
	for _, target := range []string{"", "admin", "https://example.com", "//example.com", `/\example.com`, "/\t/example.com", `/a/../\example.com`} {
		assert.Equal(t, "fallback", web.LocalPath(target, "fallback"), target)
	}
}
