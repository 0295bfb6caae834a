// Command saas-example is a notes app with a realm for each customer. docs/saas/README.md
// explains it. It keeps everything in memory.
//
//	SIGNUP_TOKEN=… go run ./docs/saas-example
package main

import (
	"context"
	"flag"
	"log"
	"net"
	"net/http"
	"os"
	"strings"
	"time"
)

func main() {
	var c config
	flag.StringVar(&c.controlPlane, "control-plane", "http://localhost:8080", "the system realm's address")
	flag.StringVar(&c.origin, "origin", "http://localhost:3000", "this app's address, as the blueprint has it")
	listen := flag.String("listen", "127.0.0.1:3000", "the address to serve on")
	flag.Parse()
	if c.token = os.Getenv("SIGNUP_TOKEN"); c.token == "" {
		log.Fatal("set SIGNUP_TOKEN to an API token with the permission control-plane:realm:create")
	}
	c.client = &http.Client{Timeout: 30 * time.Second, Transport: &http.Transport{DialContext: dial}}
	handler, err := newApp(c)
	if err != nil {
		log.Fatal(err)
	}
	log.Printf("serving on %s", c.origin)
	log.Fatal((&http.Server{Addr: *listen, Handler: handler, ReadHeaderTimeout: 10 * time.Second}).ListenAndServe())
}

// dial finds *.localhost on this machine, as browsers do and Go does not.
func dial(ctx context.Context, network, address string) (net.Conn, error) {
	if host, port, err := net.SplitHostPort(address); err == nil && strings.HasSuffix(host, ".localhost") {
		address = net.JoinHostPort("localhost", port)
	}
	return new(net.Dialer).DialContext(ctx, network, address)
}
