package routes

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"reflect"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humagin"
	"github.com/gin-gonic/gin"

	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/internal/web"
)

const maxReportedFields = 20

// None is the input of a route that takes nothing.
type None struct{}

// Body is the input of a route that takes only a JSON body. Fields are optional
// unless tagged required:"true", and unknown ones are refused.
type Body[T any] struct {
	Body T `required:"true"`
}

// ID is the input of a route whose only parameter is {id}.
type ID struct {
	ID string `path:"id"`
}

// IDBody is ID with a JSON body.
type IDBody[T any] struct {
	ID   string `path:"id"`
	Body T      `required:"true"`
}

type reply[T any] struct{ Body T }

// API adds a JSON route. I is a huma input struct, and O the body of the answer.
func API[I, O any](r *Router, route Route, handle func(context.Context, *I) (O, error)) {
	addJSON(r, route, func(ctx context.Context, in *I) (*reply[O], error) {
		out, err := handle(ctx, in)
		return &reply[O]{out}, err
	})
}

// Action adds a JSON route that answers 204.
func Action[I any](r *Router, route Route, handle func(context.Context, *I) error) {
	addJSON(r, route, func(ctx context.Context, in *I) (*struct{}, error) { return nil, handle(ctx, in) })
}

func addJSON[I, O any](r *Router, route Route, handle func(context.Context, *I) (*O, error)) {
	register := func(api huma.API) {
		huma.Register(api, operation(route), func(ctx context.Context, in *I) (*O, error) {
			out, err := handle(ctx, in)
			if err != nil {
				return nil, refusal{err}
			}
			return out, nil
		})
	}
	op, serve := r.json.register(r.controlPlane, register)
	query := queryRuleOf(route, op, reflect.TypeFor[O]())
	exchangeOn := func(c *gin.Context) error {
		exchange := &exchange{humaContext: humagin.NewContext(op, c), gin: c}
		exchange.tag = func(body any) error { return r.tagAnswer(c, &route, body) }
		serve(exchange)
		return exchange.err
	}
	if body, ok := reflect.TypeFor[O]().FieldByName("Body"); ok {
		r.addItem(route, body.Type, exchangeOn)
	}
	r.add(route, func(c *gin.Context) error {
		if err := query.check(c.Request.URL); err != nil {
			return err
		}
		if err := r.dropEchoes(c, &route, op); err != nil {
			return err
		}
		if c.ContentType() == "application/x-www-form-urlencoded" {
			c.Request.Header.Del("Content-Type") // what curl -d says of any body
		}
		return exchangeOn(c)
	})
}

// refusal carries a handler's error through huma.
type refusal struct{ error }

func (refusal) GetStatus() int { return http.StatusInternalServerError }

type humaContext = huma.Context

// exchange lets huma read a request and write a success. An error is kept from
// huma's writer and handed back, so that all routes fail in one way.
type exchange struct {
	humaContext
	gin *gin.Context
	// tag sees the body of a success before it is written.
	tag func(body any) error
	err error
}

func (e *exchange) Unwrap() huma.Context { return e.humaContext }

// SetReadDeadline keeps huma from replacing the server's deadline.
func (*exchange) SetReadDeadline(time.Time) error { return nil }

func (e *exchange) SetStatus(status int) {
	if e.err == nil {
		e.humaContext.SetStatus(status)
	}
}

func (e *exchange) BodyWriter() io.Writer {
	if e.err != nil {
		return io.Discard
	}
	return e.humaContext.BodyWriter()
}

// catchErrors is a huma transformer: it sees each body before it is written.
func catchErrors(ctx huma.Context, _ string, body any) (any, error) {
	e, ok := ctx.(*exchange)
	if !ok {
		return nil, errors.New("huma was reached past the router")
	}
	switch failure := body.(type) {
	case refusal:
		e.err = failure.error
	case *huma.ErrorModel:
		e.err = inputProblem(failure)
	default:
		if e.err = e.tag(body); e.err == nil {
			return body, nil
		}
	}
	e.gin.Writer.Header().Del("Content-Type")
	return nil, nil
}

// inputProblem never repeats a value, since huma's can be the whole body.
func inputProblem(failure *huma.ErrorModel) error {
	switch failure.Status {
	case http.StatusRequestEntityTooLarge:
		return web.ErrTooLarge
	case http.StatusRequestTimeout:
		return web.ErrTooSlow
	case http.StatusUnsupportedMediaType:
		return problem.New(failure.Status, "Request.MediaType", "Send the body as application/json.")
	case http.StatusInternalServerError:
		return web.BodyError(failure)
	}
	var problems []error
	for _, detail := range failure.Errors[:min(len(failure.Errors), maxReportedFields)] {
		where, field, _ := strings.Cut(detail.Location, ".")
		message := text.Clip(detail.Message, 200)
		if name, ok := strings.CutPrefix(message, "expected required property "); ok {
			field, message = strings.TrimPrefix(field+"."+strings.TrimSuffix(name, " to be present"), "."), "it is required"
		}
		if field = text.Clip(field, 100); field == "" {
			problems = append(problems, problem.Invalid("Request.Invalid", "The request %s is not valid: %s.", where, message))
		} else {
			problems = append(problems, problem.Invalid("Request.Invalid", "%s is not valid: %s.", field, message).On(field))
		}
	}
	if len(problems) == 0 {
		return problem.Invalid("Request.Invalid", "The request is not valid: %s.", failure.Detail)
	}
	return problem.Join(problems...)
}

func decodeJSON(data []byte, into any) error {
	data = bytes.TrimPrefix(data, []byte("\uFEFF"))
	// Without the escaped backslashes, what is left of \u0000 is a real NUL.
	if !utf8.Valid(data) || bytes.Contains(bytes.ReplaceAll(data, []byte(`\\`), nil), []byte(`\u0000`)) {
		return errors.New("it contains a NUL character or invalid UTF-8")
	}
	return json.Unmarshal(data, into)
}
