package clients

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

const mended = "The client's options allow this now. Try again."

// explain fills in what was expected and what to do. A stranger can provoke a remedy,
// so none adds a new destination, resource or grant type, and each needs an admin's confirmation.
func (p *Problem) explain(c *Client) {
	switch {
	case p.Code == ProblemCredential:
		p.explainCredential(c)
	case p.Code == ProblemRedirectURI || p.Code == ProblemLogoutURI:
		p.explainAddress(c)
	case p.Code == ProblemNoPKCE:
		p.explainPKCE(c)
	case p.Code == ProblemRefreshRace || p.Code == ProblemRefreshReuse:
		p.explainReuse(c)
	case p.Sent == "":
		p.Fix = "The app got this text as its error_description. Change its request, or this client's options."
	case p.Code == ProblemScope:
		p.explainList(c.Scopes, "Take the scope out of the app's settings, or add it under Access.")
		if p.Fix != mended && DescribeScope(p.Sent) != "" {
			p.offer("Allow the scope "+p.Sent, func(c *Config) { c.Scopes = append(c.Scopes, p.Sent) })
		}
	case p.Code == ProblemResource:
		p.explainList(c.Audiences, "If the app should call this resource, add it under Access.")
	case p.Code == ProblemGrantType:
		p.explainList(c.GrantTypes, "If the app should use this grant type, tick it under Settings.")
	case p.Code == ProblemOrigin:
		p.explainList(c.origins(), "If this page is the app's own, add it to the web origins under Settings.")
	}
	if c.IsDynamic { // nobody has vouched for it
		p.Remedy, p.apply = "", nil
	}
}

func (p *Problem) offer(remedy string, apply func(*Config)) { p.Remedy, p.apply = remedy, apply }

func (p *Problem) explainList(allowed []string, fix string) {
	if p.Expected, p.Fix = cmp.Or(strings.Join(allowed, " "), "None is listed"), fix; slices.Contains(allowed, p.Sent) {
		p.Fix = mended
	}
}

func (p *Problem) explainAddress(c *Client) {
	registered := *c.addressesFor(p.Code)
	p.Expected = cmp.Or(strings.Join(registered, " "), "None is listed")
	secure, wasPlain := strings.CutPrefix(p.Sent, "http://")
	switch near := Spelled(registered, p.Sent); {
	case c.matches(registered, p.Sent):
		p.Fix = mended
	case near != "" && CheckRedirectURI(p.Sent) == nil:
		p.Expected = near
		p.Fix = "The two differ only in a final slash, a default port or the case of the host. Change the app, or allow both."
		p.offer("Allow this spelling", func(c *Config) { *c.addressesFor(p.Code) = append(*c.addressesFor(p.Code), p.Sent) })
	case wasPlain && Spelled(registered, "https://"+secure) != "":
		p.Fix = "The app thinks that it runs on http. Set its public address, or have its proxy send X-Forwarded-Proto."
	default:
		p.Fix = "Correct the app's address. Add this one under Settings only if you know it to be the app's own: " +
			"anyone can put an address on this list, and whoever owns it would get people's sign-ins."
	}
}

func (p *Problem) explainPKCE(c *Client) {
	p.Expected, p.Fix = "code_challenge, with code_challenge_method=S256", "Turn PKCE on in the app."
	switch {
	case !c.RequirePKCE:
		p.Fix = mended
	case !c.IsPublic():
		p.Fix = "Turn PKCE on in the app. If it can't do that, let it go without: its credential still protects its codes."
		p.offer("Stop requiring PKCE", func(c *Config) { c.RequirePKCE = false })
	}
}

func (p *Problem) explainReuse(c *Client) {
	p.Expected = "Only the newest refresh token"
	switch {
	case p.Code == ProblemRefreshReuse:
		p.Fix = "The app must store the new refresh token of each answer. If it does, this one may have been stolen: see the audit log."
	case c.RefreshGraceSeconds >= RefreshRaceSeconds:
		p.Fix = mended
	default:
		p.Fix = "The app refreshes from several requests at once. Have it wait for the first, or give it a grace period."
		p.offer(fmt.Sprintf("Allow %d seconds of grace", RefreshRaceSeconds), func(c *Config) { c.RefreshGraceSeconds = RefreshRaceSeconds })
	}
}

func (p *Problem) explainCredential(c *Client) {
	switch {
	case !c.IsActive:
		p.Fix = "The client is switched off. Switch it on under Settings, or stop the app."
	case c.IsPublic():
		p.Expected, p.Fix = "The client_id alone", "Take the secret out of the app's settings, or make the client confidential."
	case c.Authentication == AuthPrivateKey:
		p.Expected, p.Fix = "An assertion that one of the client's keys has signed", "Compare the app's key with those under Credentials."
	case len(c.Secrets) == 0:
		p.Fix = "The client has no secret. Generate one under Credentials."
	default:
		p.Expected = "The secret that was made on " + c.Secrets[0].CreatedAt.UTC().Format("2 January 2006 at 15:04 UTC")
		p.Fix = "Give the app that secret. If it is lost, generate a new one under Credentials."
	}
}
