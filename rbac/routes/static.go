package routes

import (
	"bytes"
	"net/http"
	"strings"
	"time"

	"github.com/gin-gonic/gin"

	"realmgate/internal/problem"
	"realmgate/internal/web"
	"realmgate/templates"
)

const cacheForever = "public, max-age=31536000, immutable"

// mountHealth comes before host resolution, since probes call by IP address.
func (r *Router) mountHealth() {
	methods := []string{http.MethodGet, http.MethodHead}
	r.engine.Match(methods, "/healthz", func(c *gin.Context) { c.String(http.StatusOK, "ok\n") })
	r.engine.Match(methods, "/readyz", func(c *gin.Context) {
		// Failing at once would have a load balancer take out every node, all of which still serve.
		check := r.Store.Serving
		if _, strict := c.GetQuery("strict"); strict {
			check = r.Store.Ready
		}
		if err := check(c.Request.Context()); err != nil {
			web.WriteProblem(c, problem.Unavailable(err))
			return
		}
		c.String(http.StatusOK, "ok\n")
	})
}

func (r *Router) mountAssets() {
	r.Raw(Get("/assets/{name}", "asset.read", Protocol()), func(c *gin.Context) error {
		if c.Param("name") == "theme.css" {
			c.Header("Cache-Control", "public, max-age=86400")
			c.Data(http.StatusOK, "text/css; charset=utf-8", templates.ThemeCSS(c.Query("c")))
			return nil
		}
		asset, ok := r.Renderer.Asset(c.Param("name"))
		if !ok {
			r.NotFound(c)
			return nil
		}
		// During a rolling upgrade, a page of one release can ask a node of the other.
		c.Header("Cache-Control", "no-cache")
		if c.Query("v") == strings.Trim(asset.ETag, `"`) {
			c.Header("Cache-Control", cacheForever)
		}
		c.Header("ETag", asset.ETag)
		c.Header("Content-Type", asset.ContentType)
		http.ServeContent(c.Writer, c.Request, "", time.Time{}, bytes.NewReader(asset.Content))
		return nil
	})
}
