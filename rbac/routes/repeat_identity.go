package routes

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"hash"
	"io"
	"io/fs"
	"maps"
	"mime"
	"mime/multipart"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/gin-gonic/gin"

	"realmgate/internal/formstate"
	"realmgate/internal/problem"
	"realmgate/internal/ratelimit"
	"realmgate/internal/seal"
	"realmgate/internal/spool"
	"realmgate/internal/web"
	"realmgate/rbac"
	"realmgate/tenancy"
)

const (
	// browserCookie holds a random value that ties kept answers to one browser.
	browserCookie = "realmgate_browser"
	// pendingCookie is where the login package keeps a sign-in that waits for its second factor.
	pendingCookie = "realmgate_pending"
	keyHeader     = "Idempotency-Key"

	formAnswerLifetime = 10 * time.Minute
	// formMemory is as long as the longest session, whose CSRF token a repeat needs.
	formMemory        = 7 * 24 * time.Hour
	apiAnswerLifetime = time.Hour
	apiMemory         = 24 * time.Hour

	maxKeyLength          = 255
	minAnonymousKeyLength = 16
)

// takesRepeats reports whether a repeat can get the first answer. A stranger who changes nothing
// must cause no write, and has nothing to lose by a second answer.
func (r *Route) takesRepeats() bool {
	return r.Method == http.MethodPost && !r.Access.IsProtocol() && (r.Changes || (!r.IsPage && r.Access.Authenticated()))
}

// submissionOf returns nil for a request that carries neither a form's ID nor an Idempotency-Key.
func submissionOf(c *gin.Context, route *Route) (*submission, error) {
	switch {
	case !route.takesRepeats():
		return nil, nil
	case route.IsPage:
		return formSubmission(c, route)
	}
	return keyedSubmission(c, route)
}

// formSubmission goes by all that was posted, so a form that was edited after Back is
// a new submission. With a session that includes its CSRF token.
func formSubmission(c *gin.Context, route *Route) (*submission, error) {
	ctx, request := c.Request.Context(), c.Request
	browser, anonymous := web.From(ctx).Cookie(browserCookie), !route.Access.Authenticated()
	if request.PostForm.Get(formstate.IDField) == "" || (anonymous && browser == "") {
		return nil, nil
	}
	sent := sha256.New()
	fmt.Fprintf(sent, "form %q %q", request.URL.RequestURI(), request.PostForm.Encode())
	if form := request.MultipartForm; form != nil {
		for _, name := range slices.Sorted(maps.Keys(form.File)) {
			for _, header := range form.File[name] {
				file, err := header.Open()
				if err != nil {
					return nil, err
				}
				if err := errors.Join(addPart(sent, name, header.Filename, file), file.Close()); err != nil {
					return nil, err
				}
			}
		}
	}
	s := &submission{anonymous: anonymous, keep: formAnswerLifetime, remember: formMemory}
	public, private := sent.Sum(nil), append(sent.Sum(nil), browser...)
	if anonymous {
		public, s.remember = private, s.keep
	}
	return s, s.derive(ctx, public, private)
}

// keyedSubmission keeps the keys of different callers apart. An anonymous caller is
// known only by their address and their sign-in under way, so their key has to be one that nobody can guess.
func keyedSubmission(c *gin.Context, route *Route) (*submission, error) {
	ctx, key := c.Request.Context(), c.GetHeader(keyHeader)
	if key == "" {
		return nil, nil
	}
	s := &submission{anonymous: true, keep: formAnswerLifetime, remember: formAnswerLifetime}
	caller := fmt.Sprintf("address %s %q", ratelimit.Subject(web.From(ctx).ClientIP), web.From(ctx).Cookie(pendingCookie))
	sent, least := sha256.New(), minAnonymousKeyLength
	if p := rbac.From(ctx); route.Access.Authenticated() {
		s, least = &submission{keep: apiAnswerLifetime, remember: apiMemory}, 1
		if !route.Changes { // once its answer is gone, running it again does no harm
			s.remember = s.keep
		}
		caller = fmt.Sprintf("%s %q %q", p.Credential, p.UserID, cmp.Or(p.ClientID, p.CredentialID))
		if p.ClientID != "" { // a narrower token of the same client is not the same caller
			fmt.Fprint(sent, slices.Sorted(slices.Values(p.Permissions())))
		}
	}
	if len(key) < least || len(key) > maxKeyLength {
		return nil, problem.Invalid("Request.Invalid",
			"The Idempotency-Key must have %d to %d characters here. Use a random UUID.", least, maxKeyLength)
	}
	fmt.Fprintf(sent, "%q", c.Request.URL.RequestURI())
	if err := addBody(sent, c.Request, route); err != nil {
		if _, local := errors.AsType[*fs.PathError](err); local {
			return nil, err
		}
		return nil, web.BodyError(err)
	}
	public := fmt.Appendf(nil, "key %q %q", caller, key)
	if err := s.derive(ctx, public, sent.Sum(slices.Clone(public))); err != nil {
		return nil, err
	}
	s.fingerprint = base64.RawURLEncoding.EncodeToString(s.key.MAC("fingerprint", nil))
	return s, nil
}

// derive keys both with the realm's key, since what was sent can hold a password.
func (s *submission) derive(ctx context.Context, public, private []byte) error {
	key, err := tenancy.Key(ctx)
	if err != nil {
		return err
	}
	s.id, s.key = base64.RawURLEncoding.EncodeToString(key.MAC("submission", public)), seal.Key(key.MAC("submission-key", private))
	return nil
}

// addBody digests a body, and leaves a copy for the handler that closing it removes.
func addBody(digest hash.Hash, request *http.Request, route *Route) error {
	if !route.IsLong() {
		body, err := io.ReadAll(io.TeeReader(request.Body, digest))
		request.Body = io.NopCloser(bytes.NewReader(body))
		return err
	}
	file, err := spool.Copy(request.Body)
	if err != nil {
		return err
	}
	request.Body = file
	content := io.NewSectionReader(file, 0, file.Size)
	mediaType, params, _ := mime.ParseMediaType(request.Header.Get("Content-Type"))
	if !strings.HasPrefix(mediaType, "multipart/") {
		return addPart(digest, "", "", content)
	}
	// The boundary differs each time that the same files are sent.
	for parts := multipart.NewReader(content, params["boundary"]); err == nil; {
		var part *multipart.Part
		if part, err = parts.NextPart(); err == nil {
			err = addPart(digest, part.FormName(), part.FileName(), part)
		}
	}
	if err == io.EOF { //nolint:errorlint // A wrapped io.EOF is a body that was cut short.
		return nil
	}
	return err
}

func addPart(digest hash.Hash, field, fileName string, content io.Reader) error {
	size, err := io.Copy(digest, content)
	fmt.Fprintf(digest, " %q %q %d", field, fileName, size)
	return err
}

// repeatPastSession answers the repeat of a form whose first post ended or renewed the session.
func repeatPastSession(c *gin.Context, route *Route) bool {
	ctx, request := c.Request.Context(), c.Request
	if c.ContentType() != "application/x-www-form-urlencoded" || web.From(ctx).Cookie(browserCookie) == "" ||
		request.ContentLength > web.SmallBodyBytes || web.KeepSmall(c.Writer, request) != nil || web.ParseForm(request) != nil {
		return false
	}
	s, err := submissionOf(c, route)
	if s == nil || err != nil {
		return false
	}
	first, err := s.first(ctx, false)
	if first == nil || err != nil {
		return false
	}
	kept := s.open(ctx, first)
	if kept == nil || !kept.outlivesSession(request) {
		return false
	}
	kept.replay(c)
	return true
}
