package mfa

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"html/template"
	"image/color"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/boombuler/barcode/qr"

	"realmgate/internal/web"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/realms/users"
)

const (
	// setupCookie holds the ceremony of the key on show, so that a reload shows the one that
	// was just scanned. It ends early enough to leave time for typing a code.
	setupCookie         = "realmgate_totp_setup"
	setupCookieLifetime = ceremonyLifetime - 5*time.Minute
)

// Frame places one of this package's forms in the flow of another.
type Frame struct {
	// Action is where the form posts, and Back where giving up leads.
	Action, Back string
	// ReturnTo and Level travel with the form, as return_to and acr_values.
	ReturnTo, Level string
	// Required says that the person can't go on without a factor.
	Required bool
}

type enrolmentForm struct {
	Frame
	TOTP TOTPSetup
	QR   picture
	// AppLink opens an authenticator on this device, which can't scan its own screen.
	AppLink template.URL
	// NewKey is set if this browser has not been shown the key before.
	NewKey bool
	// Replaces names the lost factor that the new one takes the place of.
	Replaces string
	// Passkey is empty on a host that can't have any.
	Passkey Challenge
}

// ShowEnrolment renders the choice between a passkey and an authenticator app.
func (s *Service) ShowEnrolment(ctx context.Context, v *routes.Visit, user *users.User, frame Frame) error {
	return s.showEnrolment(ctx, v, user, enrolmentForm{Frame: frame})
}

func (s *Service) showEnrolment(ctx context.Context, v *routes.Visit, user *users.User, f enrolmentForm) (err error) {
	// A key does not outlast a new sign-in, since somebody else may have been at the old session.
	signIn := "."
	if p := rbac.From(ctx); p != nil && !f.Required {
		signIn += strconv.FormatInt(p.AuthTime.UnixMicro(), 10)
	}
	earlier, same := strings.CutSuffix(web.From(ctx).Cookie(setupCookie), signIn)
	if !same {
		earlier = ""
	}
	if v.Field("credential") == "" { // or else the ceremony that was posted is a passkey's
		earlier = cmp.Or(v.Field("ceremony"), earlier)
	}
	if f.TOTP, err = s.BeginTOTP(ctx, user, earlier); err != nil {
		return err
	}
	if f.NewKey = f.TOTP.Ceremony != earlier; f.NewKey {
		web.From(ctx).SetCookie(setupCookie, f.TOTP.Ceremony+signIn, setupCookieLifetime)
	}
	f.AppLink = template.URL(f.TOTP.URI) //nolint:gosec // BeginTOTP fixes the scheme and escapes the rest
	if f.QR, err = drawQR(f.TOTP.URI); err != nil {
		return err
	}
	if f.Passkey, err = s.BeginPasskey(ctx, user); err != nil && !errors.Is(err, ErrNoDomain) {
		return err
	}
	return v.Render("mfa/enrol", f)
}

// ReadEnrolment returns what the form of ShowEnrolment posted.
func ReadEnrolment(v *routes.Visit) Enrolment {
	return Enrolment{Ceremony: v.Field("ceremony"), Name: v.Field("name"), Code: v.Field("code"), Credential: json.RawMessage(v.Field("credential"))}
}

type questionForm struct {
	Frame
	UserName           string
	TOTP, RecoveryCode bool
	// Lost is set when the person has chosen to use a recovery code.
	Lost    bool
	Passkey Challenge
}

// ShowQuestion renders the second step of a sign-in, for a user who has these kinds.
func (s *Service) ShowQuestion(ctx context.Context, v *routes.Visit, user *users.User, kinds []Kind, frame Frame) (err error) {
	f := questionForm{Frame: frame, UserName: user.UserName, TOTP: slices.Contains(kinds, TOTP), RecoveryCode: slices.Contains(kinds, RecoveryCode)}
	f.Lost = f.RecoveryCode && v.Request.FormValue("use") == string(RecoveryCode)
	if f.Passkey, err = s.AskPasskey(ctx, user); err != nil && !errors.Is(err, ErrNoDomain) && !errors.Is(err, ErrNoPasskey) {
		return err
	}
	return v.Render("mfa/question", f)
}

// ReadAnswer returns what the form of ShowQuestion posted.
func ReadAnswer(v *routes.Visit) Answer {
	return Answer{Code: v.Field("code"), RecoveryCode: v.Field("recovery_code"), Ceremony: v.Field("ceremony"), Credential: json.RawMessage(v.Field("credential"))}
}

// picture is a square SVG path. The content security policy allows no data: URL,
// and an image of its own would put the seed into an address.
type picture struct {
	Size int
	Path string
}

func drawQR(content string) (picture, error) {
	const margin = 2 // the page's white padding supplies the rest of the quiet zone
	code, err := qr.Encode(content, qr.M, qr.Auto)
	if err != nil {
		return picture{}, err
	}
	var path strings.Builder
	size := code.Bounds().Dx()
	for y := range size {
		for x := range size {
			if color.GrayModel.Convert(code.At(x, y)) == (color.Gray{}) {
				fmt.Fprintf(&path, "M%d %dh1v1h-1z", x+margin, y+margin)
			}
		}
	}
	return picture{Size: size + 2*margin, Path: path.String()}, nil
}
