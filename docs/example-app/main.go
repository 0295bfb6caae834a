// Command example-app is a small app for the Realmgate launcher. docs/apps/launcher-integration.md
// explains it.
//
//	go run ./docs/example-app -issuer http://acme.localhost:8080 -app-id <ID>
package main

import (
	"embed"
	"encoding/json"
	"flag"
	"log"
	"net/http"
	"time"

	"realmgate/oauth/verify"
)

//go:embed index.html app.js
var files embed.FS

func main() {
	issuer := flag.String("issuer", "http://localhost:8080", "the realm's issuer")
	appID := flag.String("app-id", "", "the app's ID, from its registration")
	listen := flag.String("listen", "127.0.0.1:3000", "the address to serve on")
	flag.Parse()
	if *appID == "" {
		log.Fatal("register the app first, and pass its ID as -app-id")
	}
	handler, err := newApp(*issuer, *appID)
	if err != nil {
		log.Fatal(err)
	}
	log.Printf("serving on %s", *listen)
	log.Fatal((&http.Server{Addr: *listen, Handler: handler, ReadHeaderTimeout: 10 * time.Second}).ListenAndServe())
}

func newApp(issuer, appID string) (http.Handler, error) {
	verifier, err := verify.New(verify.Config{Issuer: issuer, Audience: appID, AppID: appID})
	if err != nil {
		return nil, err
	}
	mux := http.NewServeMux()
	mux.Handle("GET /", http.FileServerFS(files))
	// The page learns these from its own server. Taken from the URL, they would be the sender's choice.
	mux.HandleFunc("GET /config.json", func(w http.ResponseWriter, _ *http.Request) {
		_ = json.NewEncoder(w).Encode(map[string]string{"issuer": issuer, "app_id": appID})
	})
	mux.Handle("GET /api/me", verifier.Require()(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		claims, _ := verify.ClaimsFrom(r.Context())
		_ = json.NewEncoder(w).Encode(struct {
			Subject string   `json:"sub"`
			Roles   []string `json:"roles"`
		}{claims.Subject, claims.Roles})
	})))
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// frame-ancestors lets the launcher, and nobody else, frame the app. X-Frame-Options must not be sent.
		w.Header().Set("Content-Security-Policy", "default-src 'self'; connect-src 'self' "+issuer+"; frame-ancestors "+issuer)
		w.Header().Set("Referrer-Policy", "no-referrer")
		w.Header().Set("Cache-Control", "no-store")
		mux.ServeHTTP(w, r)
	}), nil
}
