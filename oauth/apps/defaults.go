package apps

import (
	"context"
	"errors"
	"maps"
	"slices"

	"gorm.io/gorm"
	"gorm.io/gorm/clause"

	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/realms/users"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

// scanBatch bounds the apps that are in memory while all of them are searched.
const scanBatch = 50

// assignment is a row of user_roles that a default permission made.
type assignment struct{ UserID, RoleID, Source string }

// userOf returns the ID that an approval found for a default permission, or "".
func (r *row) userOf(d DefaultPermission) string { return r.DefaultUsers[text.Fold(d.IdentityName)] }

// missingIdentities lists the approved default permissions that have found no user.
func (r *row) missingIdentities() []string {
	missing := []string{}
	for _, d := range r.Spec.DefaultPermissions {
		if r.live() && r.userOf(d) == "" {
			missing = append(missing, d.IdentityName)
		}
	}
	return missing
}

// findDefaultUsers gives each default permission its user. A name that has found
// one keeps them for as long as it is listed, whoever has the name by now.
func (s *Service) findDefaultUsers(ctx context.Context, r, old *row) error {
	r.DefaultUsers = map[string]string{}
	for _, d := range r.Spec.DefaultPermissions {
		userID := old.userOf(d)
		if userID == "" {
			user, err := s.Users.ByLogin(ctx, d.IdentityName)
			if errors.Is(err, users.ErrNotFound) {
				continue
			}
			if err != nil {
				return err
			}
			userID = user.ID
		}
		r.DefaultUsers[text.Fold(d.IdentityName)] = userID
	}
	return nil
}

// applyDefaults grants the default permissions that are new, and takes back those
// that are gone. One that was applied before is not applied again, so a role that
// an admin took away stays away.
func (r *row) applyDefaults(ctx context.Context, old *row, roleIDs map[string]string) ([]audit.Change, error) {
	source := rbac.AppOwner + r.ID
	var standing []assignment
	err := tenancy.DB(ctx).Table("user_roles").Where("role_id IN (SELECT id FROM roles WHERE owner = ?) AND source = ?", source, source).Find(&standing).Error
	if err != nil {
		return nil, err
	}
	applied, wanted := map[assignment]bool{}, map[assignment]bool{}
	for _, d := range old.Spec.DefaultPermissions {
		for _, role := range d.Roles {
			applied[assignment{old.userOf(d), roleIDs[role], source}] = true
		}
	}
	var changed struct{ GrantedTo, TakenFrom []string }
	for _, d := range r.Spec.DefaultPermissions {
		for _, role := range d.Roles {
			a := assignment{r.userOf(d), roleIDs[role], source}
			if a.UserID != "" && !wanted[a] && !applied[a] && !slices.Contains(standing, a) {
				if err := r.checkSelfGrant(ctx, a.UserID, role); err != nil {
					return nil, err
				}
				if err := tenancy.DB(ctx).Table("user_roles").Create(&a).Error; err != nil {
					return nil, err
				}
				changed.GrantedTo = append(changed.GrantedTo, a.UserID+" "+role)
			}
			wanted[a] = true
		}
	}
	for _, a := range standing {
		if !wanted[a] {
			if err := tenancy.DB(ctx).Exec("DELETE FROM user_roles WHERE user_id = ? AND role_id = ? AND source = ?", a.UserID, a.RoleID, source).Error; err != nil {
				return nil, err
			}
			changed.TakenFrom = append(changed.TakenFrom, a.UserID)
		}
	}
	return audit.Diff(nil, &changed), nil
}

// ForgetDeleted is a users.Revoker that takes a user who is being deleted out of
// every app's default permissions, so that their name neither stays on record nor
// brings its next holder a role.
func (s *Service) ForgetDeleted(ctx context.Context, userID string, cause users.Cause) error {
	if cause != users.Deleted {
		return nil
	}
	user, err := s.Users.Get(ctx, userID)
	if err != nil {
		return err
	}
	var batch []*row
	var naming []string
	err = tenancy.DB(ctx).FindInBatches(&batch, scanBatch, func(*gorm.DB, int) error {
		for _, r := range batch {
			if r.drop(user) {
				naming = append(naming, r.ID)
			}
		}
		return nil
	}).Error
	if err != nil {
		return err
	}
	for _, id := range naming {
		if err := forgetIn(ctx, id, user); err != nil {
			return err
		}
	}
	return nil
}

// forgetIn reads the app again under a lock, so that no edit can make the deletion fail.
func forgetIn(ctx context.Context, appID string, user *users.User) error {
	var r row
	found := tenancy.DB(ctx).Clauses(clause.Locking{Strength: "UPDATE"}).Where("id = ?", appID).Find(&r)
	if found.Error != nil || found.RowsAffected == 0 {
		return found.Error
	}
	before := r.audited()
	r.drop(user)
	if err := r.save(ctx); err != nil {
		return err
	}
	return r.record(ctx, "app.update", audit.Diff(before, r.audited()))
}

// drop removes the default permissions that mean a user, and reports whether there were any.
func (r *row) drop(user *users.User) (dropped bool) {
	means := func(d DefaultPermission) bool {
		if found := r.userOf(d); found != "" {
			return found == user.ID
		}
		return slices.Contains([]string{text.Fold(user.UserName), text.Fold(user.Email)}, text.Fold(d.IdentityName))
	}
	for _, spec := range []*Spec{&r.Spec, r.Proposed} {
		if spec != nil && slices.ContainsFunc(spec.DefaultPermissions, means) {
			spec.DefaultPermissions, dropped = slices.DeleteFunc(spec.DefaultPermissions, means), true
		}
	}
	maps.DeleteFunc(r.DefaultUsers, func(_, id string) bool { return id == user.ID })
	if dropped && r.Proposed != nil && len(differences(r.Spec, *r.Proposed)) == 0 {
		r.Status, r.Proposed = Approved, nil
	}
	return dropped
}
