package oauth

import (
	"encoding/json"
	"maps"
	"slices"

	"realmgate/oauth/access"
	"realmgate/oauth/clients"
)

const maxClaimsParameter = 4 << 10

// claimsRequest is the claims parameter of OpenID Connect, section 5.5. A claim asked
// for by name needs what its scope needs: that the client has it, and the person's consent.
type claimsRequest struct {
	idToken, userinfo []string
	// subject is the only user who will do.
	subject string
	// levels are the values of acr that are asked for. If they are essential, no other will do.
	levels          []string
	levelsEssential bool
}

type claimWish struct {
	Essential bool              `json:"essential"`
	Value     json.RawMessage   `json:"value"`
	Values    []json.RawMessage `json:"values"`
}

// texts returns the values that are asked for, and false if one of them is not text.
func (w claimWish) texts() (all []string, ok bool) {
	if w.Value != nil {
		w.Values = []json.RawMessage{w.Value}
	}
	all = make([]string, len(w.Values))
	for i, value := range w.Values {
		if json.Unmarshal(value, &all[i]) != nil || all[i] == "" {
			return nil, false
		}
	}
	return all, true
}

// checkClaims passes over claims that are unknown, or whose scope the client lacks, as the specification asks.
func (a *authorization) checkClaims() error {
	sent := a.params.Get("claims")
	if sent == "" || !slices.Contains(words(a.params.Get("scope")), scopeOpenID) {
		return nil
	}
	var wishes struct {
		IDToken  map[string]claimWish `json:"id_token"`
		Userinfo map[string]claimWish `json:"userinfo"`
	}
	if len(sent) > maxClaimsParameter || json.Unmarshal([]byte(sent), &wishes) != nil {
		return invalidRequest("The claims parameter must be a JSON object of at most 4 KiB, with the members id_token and userinfo.")
	}
	subjects, subjectsOK := wishes.IDToken["sub"].texts()
	levels, levelsOK := wishes.IDToken["acr"].texts()
	if !subjectsOK || !levelsOK || len(subjects) > 1 {
		return invalidRequest("In the claims parameter, sub takes one string as its value, and acr takes strings.")
	}
	offered := func(asked map[string]claimWish) []string {
		return slices.DeleteFunc(slices.Sorted(maps.Keys(asked)), func(name string) bool {
			return scopesOfClaims(a.client, []string{name}) == nil
		})
	}
	a.claims = claimsRequest{
		idToken: offered(wishes.IDToken), userinfo: offered(wishes.Userinfo),
		levels: levels, levelsEssential: len(levels) > 0 && wishes.IDToken["acr"].Essential,
	}
	if len(subjects) == 1 {
		a.claims.subject = subjects[0]
	}
	return nil
}

// scopeOfClaim returns the standard scope that stands for a claim, or "".
func scopeOfClaim(name string) string {
	switch name {
	case "name", "given_name", "family_name", "preferred_username", "updated_at":
		return scopeProfile
	case "email", "email_verified":
		return scopeEmail
	case "phone_number", "phone_number_verified":
		return scopePhone
	case scopeAddress, scopeRoles, scopeGroups:
		return name
	}
	if slices.Contains(profileAttributes, name) {
		return scopeProfile
	}
	return ""
}

// scopesOfClaims returns those of a client's scopes that stand for any of the claims.
func scopesOfClaims(client *clients.Client, names []string) (scopes []string) {
	for _, name := range names {
		if scope := scopeOfClaim(name); slices.Contains(client.Scopes, scope) && !slices.Contains(scopes, scope) {
			scopes = append(scopes, scope)
		}
	}
	return scopes
}

// addNamed adds the claims that were asked for by name, without the others of their scopes.
func (who *identity) addNamed(claims access.Extra, names []string) {
	if len(names) == 0 {
		return
	}
	wider := *who
	wider.scopes = who.named
	for name, value := range wider.scopedClaims() {
		if slices.Contains(names, name) {
			claims[name] = value
		}
	}
}

// disclosed returns what the person is asked to allow: the reach, and the scopes of the claims that are named.
func (a *authorization) disclosed() Reach {
	named := scopesOfClaims(a.client, slices.Concat(a.claims.idToken, a.claims.userinfo))
	return Reach{Scopes: words(slices.Concat(a.reach.Scopes, named)...), Audiences: a.reach.Audiences}
}

// askedLevels returns the values of acr that the request asks for, in either way.
func (a *authorization) askedLevels() []string {
	if len(a.claims.levels) > 0 {
		return a.claims.levels
	}
	return words(a.params.Get("acr_values"))
}
