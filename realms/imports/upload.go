package imports

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"mime"
	"mime/multipart"
	"net/http"
	"time"

	"github.com/danielgtaylor/huma/v2"
	"github.com/gin-gonic/gin"

	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/internal/textfile"
	"realmgate/internal/web"
	"realmgate/rbac/routes"
)

const (
	// Timeout is how long a request may take to import or export.
	Timeout  = 30 * time.Minute
	maxFiles = 900
	// formOverhead is room for the rest of a multipart body. A refusal rounds it away.
	formOverhead = 512 << 10
)

var errTooManyFiles = problem.Invalid("Import.Files", "Send at most %d files. The command has no such limit.", maxFiles)

// Long lets a route take files of up to limit bytes.
func Long(route routes.Route, limit int64) routes.Route {
	return route.Long(limit+formOverhead, Timeout)
}

// Upload is embedded in the input of an API route whose body is a file, or
// several as multipart/form-data.
type Upload struct {
	body        io.Reader
	contentType string
	// exchange is for the ETag of a preview, and the If-Match of the import that follows it.
	exchange huma.Context
}

// Resolve implements huma.Resolver.
func (u *Upload) Resolve(ctx huma.Context) []error {
	u.body, u.contentType, u.exchange = ctx.BodyReader(), ctx.Header("Content-Type"), ctx
	return nil
}

func (u *Upload) upload() *Upload { return u }

// API adds an import's route, and under /preview one that reports the same and
// changes nothing. I embeds Upload.
func API[I any, P interface {
	*I
	upload() *Upload
}, O Outcome](r *routes.Router, route routes.Route, maxBytes int64, mediaTypes []string, run func(context.Context, P, Input) (O, error)) {
	add := func(route routes.Route, dryRun bool) {
		routes.FileAPI(r, Long(route, maxBytes).OwnETag(), mediaTypes, func(ctx context.Context, input *I) (none O, err error) {
			upload := P(input).upload()
			in := Input{DryRun: dryRun, previewed: upload.exchange.Header("If-Match")}
			defer in.Close()
			if err := upload.receive(&in); err != nil {
				return none, err
			}
			outcome, err := run(ctx, input, in)
			if err == nil && dryRun {
				upload.exchange.SetHeader("ETag", outcome.whole().digest.etag())
			}
			return outcome, err
		})
	}
	add(route, false)
	route.Path, route.Name = route.Path+"/preview", route.Name+"_preview"
	add(route.ReadOnly().Doc("Preview: "+route.Summary), true)
}

// receive spools the body, so that no transaction waits for the network.
func (u *Upload) receive(in *Input) error {
	err := u.spool(in)
	_, explained := errors.AsType[*problem.Error](err)
	if _, local := errors.AsType[*fs.PathError](err); err == nil || explained || local {
		return err
	}
	return web.BodyError(err)
}

func (u *Upload) spool(in *Input) error {
	add := func(name string, content io.Reader) error {
		f, err := textfile.Spool(text.Clip(name, 200), content)
		if err == nil {
			in.Files = append(in.Files, f)
		}
		return err
	}
	mediaType, params, _ := mime.ParseMediaType(u.contentType)
	if mediaType != "multipart/form-data" {
		return add("upload", u.body)
	}
	for parts := multipart.NewReader(u.body, params["boundary"]); len(in.Files) <= maxFiles; {
		part, err := parts.NextPart()
		if err == io.EOF { //nolint:errorlint // A wrapped io.EOF is a body that was cut short.
			return nil
		}
		if err == nil && part.FileName() == "" {
			err = problem.Invalid("Import.Files", "Every part must be a file. Put options in the query string.")
		}
		if err == nil {
			err = add(part.FileName(), part)
		}
		if err != nil {
			return err
		}
	}
	return errTooManyFiles
}

// Download answers with a file. If write fails midway the connection is broken, so
// that half a file can't pass for a whole one.
func Download(c *gin.Context, name, contentType string, write func(io.Writer) error) error {
	c.Header("Content-Type", contentType)
	c.Header("Content-Disposition", mime.FormatMediaType("attachment", map[string]string{"filename": name}))
	err := write(c.Writer)
	if err != nil && c.Writer.Written() {
		_ = web.From(c.Request.Context()).Fail(err) // for the log
		panic(http.ErrAbortHandler)
	}
	if err != nil {
		c.Header("Content-Type", "")
		c.Header("Content-Disposition", "")
	}
	return err
}
