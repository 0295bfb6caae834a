package keycloak

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"time"

	"realmgate/internal/text"
	"realmgate/oauth/keycloak/export"
	"realmgate/rbac"
	"realmgate/realms/imports"
	"realmgate/realms/users"
	"realmgate/tenancy"
)

const (
	kindUser     = "user"
	kindIdentity = "linked identity"
	sendAReset   = "Send the user a reset link."
	enrolAgain   = "They can sign in without it. Require a second factor in the sign-in policy, or have them add one at /account."
	maxNameRunes = 100
	// batchBytes ends a batch early when its users are huge.
	batchBytes = 1 << 20
)

// arrival is a new user, whose factors and identities wait for their row.
type arrival struct {
	source *export.User
	user   *users.User
}

func (r *run) importUsers(ctx context.Context) error {
	return r.Users.InBulk(ctx, func(ctx context.Context, bulk *users.Bulk) error {
		var batch []*export.User
		done, size := 0, 0
		flush := func() error {
			err := r.importBatch(ctx, bulk, batch)
			done, batch, size = done+len(batch), nil, 0
			r.in.Advance(int64(done), int64(r.source.UserCount))
			return err
		}
		err := r.source.Users(func(u *export.User) error {
			if batch, size = append(batch, u), size+u.Size; len(batch) < users.BulkBatch && size < batchBytes {
				return nil
			}
			return flush()
		})
		if err != nil {
			return err
		}
		return flush()
	})
}

func (r *run) importBatch(ctx context.Context, bulk *users.Bulk, batch []*export.User) error {
	var ids, logins []string
	for _, u := range batch {
		ids, logins = append(ids, text.Clean(u.ID)), append(logins, u.Username, u.Email)
	}
	if err := bulk.Load(ctx, ids, logins); err != nil {
		return err
	}
	var arrivals []arrival
	for _, u := range batch {
		user, err := r.importUser(ctx, bulk, u)
		if err != nil {
			return err
		}
		if user != nil {
			arrivals = append(arrivals, arrival{u, user})
		}
	}
	if err := bulk.Flush(ctx); err != nil {
		return err
	}
	for _, a := range arrivals {
		if err := cmp.Or(r.importFactors(ctx, a), r.importIdentities(ctx, a)); err != nil {
			return err
		}
	}
	return nil
}

// importUser returns the user if they are new.
func (r *run) importUser(ctx context.Context, bulk *users.Bulk, u *export.User) (*users.User, error) {
	same, namesake := bulk.ByID(text.Clean(u.ID)), bulk.ByLogin(u.Username)
	if u.ID == "" && namesake != nil && namesake.UserNameKey == text.Fold(u.Username) {
		same = namesake
	}
	switch {
	case u.ServiceAccountClientID != "":
		if r.serviceAccounts[u.ServiceAccountClientID] == nil {
			r.report.Note(imports.LeftOut, "service account", u.Username, "Its client is not in the export.", "Export the whole realm.")
		}
	case r.isVariable(kindUser, u.Username, u.ID):
	case same != nil:
		r.keepUser(u, same, bulk.Membership(same))
	case namesake != nil:
		r.report.Note(imports.LeftOut, kindUser, u.Username, "Another account here signs in with this name. Accounts are never merged.", "Rename that account, and import again.")
	case r.subjects[text.Clean(u.ID)]:
		r.report.Note(imports.LeftOut, kindUser, u.Username, "Its ID is the subject of a client's tokens.", "Remove that client, and import again.")
	default:
		return r.createUser(ctx, bulk, u)
	}
	return nil, nil
}

func (r *run) createUser(ctx context.Context, bulk *users.Bulk, u *export.User) (*users.User, error) {
	user := &users.User{ID: u.ID, EmailVerified: u.EmailVerified, Active: u.Enabled, Profile: users.Profile{
		UserName: u.Username, Email: text.Clean(u.Email), Firstname: personName(u.FirstName), Lastname: personName(u.LastName),
	}}
	if created := time.UnixMilli(u.CreatedTimestamp).UTC(); u.CreatedTimestamp > 0 && created.Before(tenancy.Now(ctx)) {
		user.CreatedAt = created
	}
	if user.Email != "" && (text.Email("", &user.Email) != nil || export.HasVariable(user.Email) || bulk.ByLogin(user.Email) != nil) {
		user.Email = ""
		r.report.Note(imports.LeftOut, "email", u.Username, "It is a placeholder or not a valid address, or another account has it.",
			"Give the user an address of their own.")
	}
	user.Attributes, user.PasswordHash = r.attributes(u), r.passwordHash(u)
	membership, missing, wasAdmin := r.membership(u)
	if err := bulk.Create(ctx, user, membership); err != nil {
		return nil, r.refused(kindUser, u.Username, err)
	}
	r.report.Add(imports.Create, kindUser, user.UserName)
	if user.Firstname != text.Clean(u.FirstName) || user.Lastname != text.Clean(u.LastName) {
		r.report.Note(imports.Altered, kindUser, u.Username, "A first or last name was too long, a placeholder, or had control characters.",
			"Check the name.")
	}
	for _, path := range missing {
		r.report.Note(imports.LeftOut, "membership", u.Username, fmt.Sprintf("The group %.300q is not imported.", path), "Create the group, and add its members.")
	}
	if wasAdmin {
		r.report.Note(imports.LeftOut, "admin rights", u.Username, "The user could administer Keycloak, and has no rights here.",
			"Add them to Administrators, or give them a narrower admin role.")
	}
	for _, action := range u.RequiredActions {
		r.report.Note(imports.LeftOut, "required action", u.Username, fmt.Sprintf("%.60s is not asked for at the next sign-in.", action),
			"For a new password, send a reset link. For a second factor, require one in the sign-in policy.")
	}
	if len(u.ClientConsents) > 0 {
		r.report.Note(imports.LeftOut, "consent", u.Username, "Consents are not carried over.", "Nothing. The user is asked once more.")
	}
	return user, nil
}

// personName returns as much of a first or last name as can be stored.
func personName(name string) string {
	if export.HasVariable(name) {
		return ""
	}
	if text.Line("", "", &name, maxNameRunes) == nil {
		return name
	}
	if name = label(name, maxNameRunes); text.Line("", "", &name, maxNameRunes) != nil {
		return ""
	}
	return name
}

// membership returns sorted names, and the paths of the groups that are not here.
func (r *run) membership(u *export.User) (m rbac.Membership, missing []string, wasAdmin bool) {
	m.Roles, wasAdmin = r.held(u.Grants)
	for _, path := range u.Groups {
		if g := r.groups[groupPath(path)]; g != nil && g.name != "" {
			m.Groups, wasAdmin = append(m.Groups, g.name), wasAdmin || g.wasAdmin
		} else {
			missing = append(missing, path)
		}
	}
	slices.Sort(m.Groups)
	return m, missing, wasAdmin
}

// attributes keeps one value as text and several as a list.
func (r *run) attributes(u *export.User) users.Attributes {
	kept := users.Attributes{}
	for _, name := range slices.Sorted(maps.Keys(u.Attributes)) {
		values := u.Attributes[name]
		if slices.ContainsFunc(values, export.HasVariable) || (users.Attributes{name: []byte("0")}).Check() != nil {
			r.report.Note(imports.LeftOut, "attributes", u.Username,
				fmt.Sprintf("The attribute %.200q is a placeholder, or its name can't be stored.", name), "Set it by hand if it matters.")
			continue
		}
		if len(values) == 1 {
			kept[name], _ = json.Marshal(values[0])
		} else if len(values) > 1 {
			kept[name], _ = json.Marshal(values)
		}
		if claim := claimAttributes[name]; claim != "" && len(values) > 0 && u.Attributes[claim] == nil {
			kept[claim] = kept[name]
		}
	}
	if err := kept.Check(); err != nil {
		r.report.Note(imports.LeftOut, "attributes", u.Username, err.Error(), "Set the ones that matter by hand.")
		return nil
	}
	return kept
}

func (r *run) passwordHash(u *export.User) string {
	c := passwordOf(u)
	switch {
	case c == nil && r.directoryOf(u) != "":
		return ""
	case c == nil && u.FederationLink != "":
		r.report.Note(imports.LeftOut, "password", u.Username, "It is kept in LDAP or another external store.", sendAReset)
		return ""
	case c == nil:
		if len(u.FederatedIdentities) == 0 {
			r.report.Note(imports.LeftOut, "password", u.Username, "The export has none.", sendAReset)
		}
		return ""
	case c.Temporary:
		r.report.Note(imports.Altered, "password", u.Username, "It was temporary, and now works until it is changed.", sendAReset)
	}
	if inTheClear(c) {
		if r.hashes[u.Username] == "" {
			r.report.Note(imports.LeftOut, "password", u.Username, "It is a placeholder, is too long, or comes after the first 1,000 that the file has in the clear.", sendAReset)
		}
		return r.hashes[u.Username]
	}
	hash, err := c.PasswordHash()
	if err != nil {
		r.report.Note(imports.LeftOut, "password", u.Username, err.Error(), sendAReset)
		return ""
	}
	return hash
}

func (r *run) importFactors(ctx context.Context, a arrival) error {
	for _, c := range a.source.Credentials {
		switch {
		case c.Type == "password", c.Type == "password-history":
		case c.IsOTP():
			seed, err := c.TOTP()
			if err == nil {
				// Its refusals come before any write.
				if err = r.Factors.ImportTOTP(ctx, a.user.ID, seed.Secret, seed.Algorithm, seed.Digits, seed.PeriodSeconds); err != nil && !imports.Fixable(err) {
					return err
				}
			}
			if err != nil {
				r.report.Note(imports.LeftOut, "second factor", a.user.UserName, err.Error(), enrolAgain)
			} else {
				r.report.Add(imports.Create, "authenticator app", a.user.UserName)
			}
		default:
			r.report.Note(imports.LeftOut, "second factor", a.user.UserName, fmt.Sprintf("Credentials of the type %.40q can't be moved.", c.Type), enrolAgain)
		}
	}
	return nil
}

func (r *run) importIdentities(ctx context.Context, a arrival) error {
	for _, identity := range a.source.FederatedIdentities {
		slug := r.providers[identity.IdentityProvider]
		if slug == "" {
			r.report.Note(imports.LeftOut, kindIdentity, a.user.UserName,
				fmt.Sprintf("The provider %.100q is not imported, or knows people by another ID.", identity.IdentityProvider),
				"If the user has no password, send a reset link.")
		} else if err := r.link(ctx, slug, identity.UserID, a.user); err != nil {
			return err
		}
	}
	if slug := r.directoryOf(a.source); slug != "" {
		return r.link(ctx, slug, a.source.Attributes.First(ldapID), a.user)
	}
	return nil
}

func (r *run) link(ctx context.Context, slug, subject string, user *users.User) (err error) {
	if r.linkers[slug] == nil {
		if r.linkers[slug], err = r.Providers.NewLinker(ctx, slug); err != nil {
			return err
		}
	}
	if err = r.linkers[slug].Link(ctx, subject, user); err == nil {
		r.report.Add(imports.Create, kindIdentity, user.UserName)
	}
	return r.refused(kindIdentity, user.UserName, err)
}
