package rbac

import (
	"database/sql/driver"
	"encoding/json"
	"fmt"
	"slices"
)

// Ceiling is the most that a credential may ever give: the permissions of the admin
// who could have known it. Nil is no ceiling, and an empty list is one that allows nothing.
type Ceiling []Permission

// Covers reports whether all of the permissions are within the ceiling.
func (c Ceiling) Covers(permissions []Permission) bool {
	return c == nil || !slices.ContainsFunc(permissions, func(p Permission) bool { return !slices.Contains(c, p) })
}

// Lower returns the ceiling that allows only what both do.
func (c Ceiling) Lower(other Ceiling) Ceiling {
	if c == nil {
		return other
	}
	return only(c, func(p Permission) bool { return other.Covers([]Permission{p}) })
}

// Value stores a ceiling as JSON, and none as NULL.
func (c Ceiling) Value() (driver.Value, error) {
	if c == nil {
		return nil, nil
	}
	encoded, err := json.Marshal([]Permission(c))
	return string(encoded), err
}

// Scan reads what Value stored.
func (c *Ceiling) Scan(stored any) error {
	*c = nil
	switch stored := stored.(type) {
	case nil:
		return nil
	case string:
		return json.Unmarshal([]byte(stored), (*[]Permission)(c))
	case []byte:
		return json.Unmarshal(stored, (*[]Permission)(c))
	}
	return fmt.Errorf("a ceiling can't be read from a %T", stored)
}

// GormDataType keeps gorm from taking the list for a relation.
func (Ceiling) GormDataType() string { return "text" }

// Within returns the access without the roles that go beyond a ceiling, and without the
// groups that give them. A role goes whole, since apps trust its name.
func (a Access) Within(c Ceiling) Access {
	if c.Covers(a.Permissions()) {
		return a
	}
	a.Roles = slices.DeleteFunc(slices.Clone(a.Roles), func(r *Role) bool { return !c.Covers(r.Permissions) })
	a.Groups = slices.DeleteFunc(slices.Clone(a.Groups), func(g *Group) bool {
		return !c.Covers(a.policy.Access(nil, []string{g.ID}).Permissions())
	})
	return a
}
