package oauth2

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"realmgate/realms/federation/internal/connector"
	"realmgate/realms/federation/upstream"
)

const (
	teamsClaim   = "teams"
	maxTeamPages = 10
)

// owner leaves AuthTime zero, since a token says nothing of when its owner signed in.
func (c Connector) owner(ctx context.Context, token string) (who connector.Identity, err error) {
	var user upstream.Claims
	if _, err := c.get(ctx, c.UserURL, token, &user); err != nil {
		return who, err
	}
	who = connector.Identity{
		Subject: user.ID(cmp.Or(c.SubjectField, "id")), IssuedAt: c.Now,
		UserName:  cmp.Or(user.Text("login"), user.Text("username"), user.Text("preferred_username")),
		GivenName: user.Text("given_name"), FamilyName: user.Text("family_name"), FullName: user.Text("name"), Email: user.Text("email"),
	}
	if !upstream.ValidSubject(who.Subject) {
		return connector.Identity{}, connector.Fail(upstream.BadSubject, nil)
	}
	if user.Has("email_verified") {
		who.EmailTrust = trust(user.True("email_verified"))
	}
	if c.EmailsURL != "" {
		if who.Email, who.EmailTrust, err = c.primaryEmail(ctx, token); err != nil {
			return connector.Identity{}, err
		}
	}
	var teams connector.Values
	listsTeams := func(claim string) bool { return claim == teamsClaim && c.TeamsURL != "" }
	if listsTeams(c.Claims.Roles) || listsTeams(c.Claims.Groups) {
		if teams, err = c.teams(ctx, token); err != nil {
			return connector.Identity{}, err
		}
	}
	read := func(claim string) connector.Values {
		if listsTeams(claim) {
			return teams
		}
		return connector.Values{List: user.List(claim)}
	}
	who.Roles, who.Groups = read(c.Claims.Roles), read(c.Claims.Groups)
	return who, nil
}

func trust(verified bool) connector.EmailTrust {
	if verified {
		return connector.EmailVerified
	}
	return connector.EmailUnverified
}

// primaryEmail gives none if the token may not read the list.
func (c Connector) primaryEmail(ctx context.Context, token string) (string, connector.EmailTrust, error) {
	var emails []struct {
		Email             string
		Primary, Verified bool
	}
	if _, err := c.get(ctx, c.EmailsURL, token, &emails); err != nil && connector.ReasonOf(err) != connector.BadAnswer {
		return "", connector.EmailUnverified, err
	}
	for _, email := range emails {
		if email.Primary {
			return email.Email, trust(email.Verified), nil
		}
	}
	return "", connector.EmailUnverified, nil
}

// teams counts the pages itself, so that the token goes to no address that an answer names.
func (c Connector) teams(ctx context.Context, token string) (values connector.Values, err error) {
	address, err := url.Parse(c.TeamsURL)
	if err != nil {
		return values, connector.Fail(connector.BadAnswer, err)
	}
	query := address.Query()
	query.Set("per_page", "100")
	for page := 1; page <= maxTeamPages; page++ {
		query.Set("page", strconv.Itoa(page))
		address.RawQuery = query.Encode()
		var teams []struct {
			Slug         string
			Organization struct{ Login string }
		}
		more, err := c.get(ctx, address.String(), token, &teams)
		if connector.ReasonOf(err) == connector.BadAnswer {
			break
		}
		for _, team := range teams {
			values.List = append(values.List, team.Organization.Login+"/"+team.Slug)
		}
		if err != nil || !more {
			return values, err
		}
	}
	return connector.Values{Unknown: true}, nil
}

// get decodes a JSON answer, and reports whether another page follows.
func (c Connector) get(ctx context.Context, address, token string, into any) (more bool, err error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return false, connector.Fail(connector.BadAnswer, err)
	}
	req.Header.Set("Authorization", "Bearer "+token)
	req.Header.Set("Accept", "application/json")
	resp, err := c.HTTP.Do(req)
	if err != nil {
		return false, connector.NetworkFailure(err)
	}
	defer resp.Body.Close()
	switch body, err := io.ReadAll(resp.Body); {
	case err != nil:
		return false, connector.NetworkFailure(err)
	case down(resp.StatusCode):
		return false, connector.Fail(upstream.Unreachable, fmt.Errorf("%s answered %d", address, resp.StatusCode))
	case resp.StatusCode != http.StatusOK || json.Unmarshal(body, into) != nil:
		return false, connector.Fail(connector.BadAnswer, fmt.Errorf("%s answered %d without the expected JSON", address, resp.StatusCode))
	}
	return strings.Contains(resp.Header.Get("Link"), `rel="next"`), nil
}
