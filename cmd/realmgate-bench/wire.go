package main

import (
	"bufio"
	"bytes"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"time"
)

const (
	answerTimeout = time.Minute
	// maxIdle is shorter than any server's patience, so no request needs a retry.
	maxIdle = 3 * time.Second
)

// wire sends HTTP/1.1 requests over keep-alive connections, each on the caller's
// goroutine. http.Transport hands a request through three, and the cores that this
// takes are missing from the server that is being measured.
type wire struct {
	mu   sync.Mutex
	idle map[string][]*connection
}

type connection struct {
	net.Conn
	in   *bufio.Reader
	out  *bufio.Writer
	used time.Time
}

func (w *wire) exchange(req *http.Request) (answer, error) {
	if err := req.Context().Err(); err != nil {
		return answer{}, err
	}
	conn := w.take(req.URL.Host)
	if conn == nil {
		raw, err := dial(req.URL)
		if err != nil {
			return answer{}, err
		}
		conn = &connection{Conn: raw, in: bufio.NewReader(raw), out: bufio.NewWriter(raw)}
	}
	got, reusable, err := conn.exchange(req)
	if err != nil || !reusable {
		_ = conn.Close()
		return got, err
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.idle[req.URL.Host] = append(w.idle[req.URL.Host], conn)
	return got, nil
}

func (c *connection) exchange(req *http.Request) (_ answer, reusable bool, _ error) {
	c.used = time.Now()
	if err := errors.Join(c.SetDeadline(c.used.Add(answerTimeout)), req.Write(c.out), c.out.Flush()); err != nil {
		return answer{}, false, err
	}
	response, err := http.ReadResponse(c.in, req)
	if err != nil {
		return answer{}, false, err
	}
	defer response.Body.Close()
	content := bytes.NewBuffer(make([]byte, 0, min(max(response.ContentLength, 0), 1<<20)+bytes.MinRead))
	_, err = io.Copy(content, response.Body)
	return answer{response.StatusCode, response.Header, content.Bytes()}, !response.Close, err
}

func (w *wire) take(host string) *connection {
	w.mu.Lock()
	defer w.mu.Unlock()
	for idle := w.idle[host]; len(idle) > 0; idle = w.idle[host] {
		conn := idle[len(idle)-1]
		if w.idle[host] = idle[:len(idle)-1]; time.Since(conn.used) < maxIdle {
			return conn
		}
		_ = conn.Close()
	}
	return nil
}

func (w *wire) closeIdle() {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, idle := range w.idle {
		for _, conn := range idle {
			_ = conn.Close()
		}
	}
	clear(w.idle)
}

func dial(target *url.URL) (net.Conn, error) {
	host, port, dialer := target.Hostname(), target.Port(), &net.Dialer{Timeout: answerTimeout}
	if strings.HasSuffix(host, ".localhost") { // Go does not resolve these
		host = "127.0.0.1"
	}
	if port == "" {
		port = target.Scheme
	}
	if target.Scheme == "https" {
		return tls.DialWithDialer(dialer, "tcp", net.JoinHostPort(host, port), &tls.Config{ServerName: target.Hostname(), MinVersion: tls.VersionTLS12})
	}
	return dialer.Dial("tcp", net.JoinHostPort(host, port))
}
