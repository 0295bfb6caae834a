package verify_test

import (
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"

	"realmgate/oauth/verify"
)

func ExampleVerifier_Require() {
	tokens, err := verify.New(verify.Config{Issuer: "https://acme.example.com", Audience: "ppos:control"})
	if err != nil {
		log.Fatal(err)
	}
	jobs := tokens.Require("jobs:read")(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		claims, _ := verify.ClaimsFrom(r.Context())
		_, _ = fmt.Fprintln(w, "jobs of", claims.TenantID)
	}))

	answer := httptest.NewRecorder()
	jobs.ServeHTTP(answer, httptest.NewRequest(http.MethodGet, "/jobs", nil))
	fmt.Println(answer.Code)
	// Output: 401
}
