package login

import (
	"context"
	"net/url"
	"slices"
	"strings"

	"realmgate/internal/web"
	"realmgate/rbac/routes"
	"realmgate/realms/mfa"
	"realmgate/realms/sessions"
	"realmgate/tenancy"
)

// The values of the acr claim.
const (
	SingleFactor = sessions.SingleFactor
	MultiFactor  = sessions.MultiFactor
)

const maxMailedQuery = 4000

// Levels lists the acr values, weakest first.
func Levels() []string { return []string{SingleFactor, MultiFactor} }

// wanted returns the weakest known level among acr_values, or "".
func wanted(acrValues string) string {
	for _, level := range Levels() {
		if slices.Contains(strings.Fields(acrValues), level) {
			return level
		}
	}
	return ""
}

// Intent is what a sign-in was asked for. It travels from page to page as the
// parameters return_to, login_hint, prompt and acr_values.
type Intent struct {
	// ReturnTo is a path on this host.
	ReturnTo string
	Hint     string
	// Fresh asks somebody who is signed in to prove it once more.
	Fresh bool
	// Level is the acr that is wanted, or "".
	Level string
}

// IntentOf reads a page's query or form.
func IntentOf(v *routes.Visit) Intent {
	value := v.Request.FormValue
	return Intent{
		ReturnTo: web.LocalPath(value("return_to"), "/"), Hint: value("login_hint"),
		Fresh: value("prompt") != "", Level: wanted(value("acr_values")),
	}
}

// WantsMultiFactor is the value for Claim.WantMultiFactor.
func (i Intent) WantsMultiFactor() bool { return i.Level == MultiFactor }

// Values returns the parameters that are set.
func (i Intent) Values() url.Values {
	values := url.Values{}
	if i.ReturnTo != "" && i.ReturnTo != "/" {
		values.Set("return_to", i.ReturnTo)
	}
	if i.Hint != "" {
		values.Set("login_hint", i.Hint)
	}
	if i.Fresh {
		values.Set("prompt", "login")
	}
	if i.Level != "" {
		values.Set("acr_values", i.Level)
	}
	return values
}

// At returns a path with the intent as its query.
func (i Intent) At(path string) string {
	return strings.TrimSuffix(path+"?"+i.Values().Encode(), "?")
}

// MailedLink returns a link on the primary domain that carries a token and leads on
// to ReturnTo. A sign-in that began on another domain can't go on there.
func (i Intent) MailedLink(ctx context.Context, path, token string) string {
	link := tenancy.PrimaryOrigin(ctx) + path + "?token=" + token
	onward := Intent{ReturnTo: i.ReturnTo, Level: i.Level}.Values().Encode()
	if onward == "" || len(onward) > maxMailedQuery || tenancy.Issuer(ctx) != tenancy.PrimaryOrigin(ctx) {
		return link
	}
	return link + "&" + onward
}

// Prepare readies a page whose form may end at ReturnTo, and from there at an app.
func (i Intent) Prepare(v *routes.Visit) {
	if i.leadsToApp() {
		v.AllowFormRedirects()
	}
}

// leadsToApp reports whether ReturnTo may redirect to a client or to an app of the launcher.
func (i Intent) leadsToApp() bool {
	path, _, _ := strings.Cut(i.ReturnTo, "?")
	return strings.HasPrefix(path, "/connect/") || (strings.HasPrefix(path, "/apps/") && strings.HasSuffix(path, "/open"))
}

// OfferingCodes returns a path that offers recovery codes on the way to returnTo.
func OfferingCodes(returnTo string) string {
	if strings.HasPrefix(returnTo, mfa.OfferCodes("")) {
		return returnTo
	}
	return mfa.OfferCodes(returnTo)
}
