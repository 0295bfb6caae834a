package federation

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"time"

	"realmgate/internal/problem"
	"realmgate/internal/web"
	"realmgate/tenancy"
)

// maxCookieBytes leaves room for the name and attributes in a browser's 4,096.
const maxCookieBytes = 3900

// sealedCookie keeps a value in one browser, sealed under the realm's key, so that
// visitors who never come back cost the server nothing.
type sealedCookie[T any] struct {
	name     string
	lifetime time.Duration
}

type envelope[T any] struct {
	Value   T
	Expires time.Time
}

func (c sealedCookie[T]) set(ctx context.Context, value T) error {
	key, err := tenancy.Key(ctx)
	if err != nil {
		return err
	}
	plain, err := json.Marshal(envelope[T]{value, tenancy.Now(ctx).Add(c.lifetime)})
	if err != nil {
		return err
	}
	sealed := base64.RawURLEncoding.EncodeToString(key.Seal("cookie:"+c.name, plain))
	if len(sealed) > maxCookieBytes {
		return problem.Invalid("Request.TooLong", "The address to return to is too long to carry through a provider. Open the sign-in page directly, then try again.")
	}
	web.From(ctx).SetCookie(c.name, sealed, c.lifetime)
	return nil
}

// get reports false for a cookie that is absent, forged or expired.
func (c sealedCookie[T]) get(ctx context.Context) (value T, ok bool) {
	sealed, decodeErr := base64.RawURLEncoding.DecodeString(web.From(ctx).Cookie(c.name))
	key, err := tenancy.Key(ctx)
	if decodeErr != nil || err != nil {
		return value, false
	}
	var e envelope[T]
	if plain, err := key.Open("cookie:"+c.name, sealed); err != nil || json.Unmarshal(plain, &e) != nil || !tenancy.Now(ctx).Before(e.Expires) {
		return value, false
	}
	return e.Value, true
}

func (c sealedCookie[T]) clear(ctx context.Context) { web.From(ctx).ClearCookie(c.name) }
