// Package kmstest is a loopback stand-in for the GetPublicKey and Sign
// operations of AWS KMS, in its JSON 1.1 protocol.
package kmstest

import (
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"sync"
	"testing"

	"github.com/google/uuid"
)

const (
	accessKeyID = "kmstest"
	region      = "eu-central-1"
)

// Server holds keys and signs with them.
type Server struct {
	mu       sync.Mutex
	keys     map[string]crypto.Signer
	disabled map[string]bool
}

// Start runs a server and points the AWS SDK of this process at it for the rest
// of the test: static credentials, no shared files, no proxy, no metadata lookup.
func Start(t *testing.T) *Server {
	s := &Server{keys: map[string]crypto.Signer{}, disabled: map[string]bool{}}
	server := httptest.NewServer(s)
	t.Cleanup(server.Close)
	for _, variable := range os.Environ() {
		if name, _, _ := strings.Cut(variable, "="); strings.HasPrefix(name, "AWS_") {
			t.Setenv(name, "")
		}
	}
	for name, value := range map[string]string{
		"AWS_ENDPOINT_URL": server.URL, "AWS_EC2_METADATA_DISABLED": "true",
		"AWS_ACCESS_KEY_ID": accessKeyID, "AWS_SECRET_ACCESS_KEY": "stand-in",
		"AWS_CONFIG_FILE": os.DevNull, "AWS_SHARED_CREDENTIALS_FILE": os.DevNull,
	} {
		t.Setenv(name, value)
	}
	return s
}

// Add stores a key and returns its ARN.
func (s *Server) Add(key crypto.Signer) string {
	s.mu.Lock()
	defer s.mu.Unlock()
	arn := "arn:aws:kms:" + region + ":111122223333:key/" + uuid.NewString()
	s.keys[arn] = key
	return arn
}

// SetDisabled makes a key refuse to sign, or sign again.
func (s *Server) SetDisabled(arn string, disabled bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.disabled[arn] = disabled
}

type input struct {
	KeyID                         string `json:"KeyId"`
	Message                       []byte
	MessageType, SigningAlgorithm string
}

type output struct {
	Fault                string `json:"__type,omitempty"`
	KeyID                string `json:"KeyId,omitempty"`
	KeyUsage             string `json:",omitempty"`
	PublicKey, Signature []byte `json:",omitempty"`
}

func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	out := s.answer(r)
	w.Header().Set("Content-Type", "application/x-amz-json-1.1")
	if out.Fault != "" {
		w.WriteHeader(http.StatusBadRequest)
	}
	_ = json.NewEncoder(w).Encode(out)
}

func (s *Server) answer(r *http.Request) output {
	credential := r.Header.Get("Authorization")
	if !strings.HasPrefix(credential, "AWS4-HMAC-SHA256 Credential="+accessKeyID+"/") || !strings.Contains(credential, "/"+region+"/kms/aws4_request") {
		return output{Fault: "UnrecognizedClientException"}
	}
	var in input
	if json.NewDecoder(r.Body).Decode(&in) != nil {
		return output{Fault: "SerializationException"}
	}
	s.mu.Lock()
	key, disabled := s.keys[in.KeyID], s.disabled[in.KeyID]
	s.mu.Unlock()
	switch operation := r.Header.Get("X-Amz-Target"); {
	case key == nil:
		return output{Fault: "NotFoundException"}
	case operation == "TrentService.GetPublicKey":
		public, _ := x509.MarshalPKIXPublicKey(key.Public())
		return output{KeyID: in.KeyID, KeyUsage: "SIGN_VERIFY", PublicKey: public}
	case operation != "TrentService.Sign":
		return output{Fault: "UnknownOperationException"}
	case disabled:
		return output{Fault: "DisabledException"}
	}
	return sign(key, in)
}

func sign(key crypto.Signer, in input) output {
	algorithm := "ECDSA_SHA_256"
	if _, ok := key.(*rsa.PrivateKey); ok {
		algorithm = "RSASSA_PKCS1_V1_5_SHA_256"
	}
	if in.SigningAlgorithm != algorithm {
		return output{Fault: "InvalidKeyUsageException"}
	}
	if in.MessageType != "DIGEST" || len(in.Message) != sha256.Size {
		return output{Fault: "ValidationException"}
	}
	signature, err := key.Sign(rand.Reader, in.Message, crypto.SHA256)
	if err != nil {
		return output{Fault: "KMSInternalException"}
	}
	return output{KeyID: in.KeyID, Signature: signature}
}
