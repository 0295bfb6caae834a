package routes

import (
	"slices"
	"time"

	"github.com/gin-gonic/gin"

	"realmgate/internal/web"
)

// Observer is told of each finished request. The route is the path as it was
// declared, or "" if none matched.
type Observer func(method, route string, status int, took time.Duration)

// Observe puts an observer before all guards of the routes that are added from
// now on, and of the answer for unknown ones.
func (r *Router) Observe(observe Observer) {
	r.engine.Handlers = slices.Insert(slices.Clone(r.engine.Handlers), 0, func(c *gin.Context) {
		start := time.Now()
		c.Next()
		observe(c.Request.Method, c.FullPath(), web.Status(c), time.Since(start))
	})
	r.engine.NoRoute(r.noRoute)
}
