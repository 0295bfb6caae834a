package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
)

// client sends requests with fixed headers over keep-alive connections.
type client struct {
	wire   *wire
	header http.Header
	// via, if set, is the address that all hosts are reached at. They then share
	// their connections, as they do behind a proxy.
	via string
}

type answer struct {
	status int
	header http.Header
	body   []byte
}

func newClient(via string) client {
	return client{via: via, header: http.Header{}, wire: &wire{idle: map[string][]*connection{}}}
}

func (c client) with(name, value string) client {
	c.header = c.header.Clone()
	c.header.Set(name, value)
	return c
}

func (c client) send(ctx context.Context, method, target, contentType string, body []byte) (answer, error) {
	req, err := http.NewRequestWithContext(ctx, method, target, bytes.NewReader(body))
	if err != nil {
		return answer{}, err
	}
	if req.Header = c.header; contentType != "" {
		req.Header = c.with("Content-Type", contentType).header
	}
	if c.via != "" {
		req.URL.Host = c.via
	}
	got, err := c.wire.exchange(req)
	if err != nil {
		err = fmt.Errorf("%s %s: %w", method, target, err)
	}
	return got, err
}

// succeed is send for a request that must get a 2xx.
func (c client) succeed(ctx context.Context, method, target, contentType string, body []byte) (answer, error) {
	got, err := c.send(ctx, method, target, contentType, body)
	if err == nil && got.status/100 != 2 {
		err = fmt.Errorf("%s %s answered %d: %.300s", method, target, got.status, got.body)
	}
	return got, err
}

func (c client) get(ctx context.Context, target string) (answer, error) {
	return c.succeed(ctx, http.MethodGet, target, "", nil)
}

func (c client) postForm(ctx context.Context, target string, form url.Values) (answer, error) {
	return c.succeed(ctx, http.MethodPost, target, "application/x-www-form-urlencoded", []byte(form.Encode()))
}

func (c client) postJSON(ctx context.Context, target, format string, args ...any) (answer, error) {
	return c.succeed(ctx, http.MethodPost, target, "application/json", fmt.Appendf(nil, format, args...))
}

func decode[T any](got answer, err error) (value T, _ error) {
	if err == nil {
		if err = json.Unmarshal(got.body, &value); err != nil {
			err = fmt.Errorf("%w in the answer %.300s", err, got.body)
		}
	}
	return value, err
}

// unchanging returns a step that expects the first answer again and again, once
// that one has passed check.
func unchanging[T any](ctx context.Context, request func(context.Context) (answer, error), check func(T) bool) (step, error) {
	first, err := request(ctx)
	same := func(got answer, err error) error {
		value, err := decode[T](got, err)
		if err == nil && !check(value) {
			err = fmt.Errorf("wrong answer: %.300s", got.body)
		}
		return err
	}
	return func(ctx context.Context, _ int) error {
		got, err := request(ctx)
		if err == nil && bytes.Equal(got.body, first.body) {
			return nil
		}
		return same(got, err)
	}, same(first, err)
}
