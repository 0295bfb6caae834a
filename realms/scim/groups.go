package scim

import (
	"cmp"
	"context"
	"net/http"
	"time"

	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/realms/scim/internal/resource"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

// storedGroup is what a directory has said of a group, less its members.
type storedGroup struct {
	GroupID                              string `gorm:"primaryKey"`
	DirectoryID, DisplayName, ExternalID string
	CreatedAt                            time.Time `gorm:"autoCreateTime:false"`
	UpdatedAt                            time.Time `gorm:"autoUpdateTime:false"`
}

func (storedGroup) TableName() string { return "scim_groups" }

func (g *storedGroup) present(ctx context.Context) resource.Resource {
	r := resource.Resource{}
	r.Set("displayName", g.DisplayName)
	r.Set("externalId", g.ExternalID)
	stamp(ctx, resource.Group(), r, g.GroupID, g.CreatedAt, g.UpdatedAt)
	return r
}

func (c *call) findGroup(ctx context.Context) (*storedGroup, error) {
	var found []*storedGroup
	if err := tenancy.DB(ctx).Where("group_id = ?", c.Param("id")).Find(&found).Error; err != nil {
		return nil, err
	}
	if len(found) == 0 || found[0].DirectoryID != c.ID {
		return nil, errNotFound
	}
	c.event.Summary += ": " + found[0].DisplayName
	return found[0], nil
}

func (c *call) answerGroup(ctx context.Context, status int, g *storedGroup) (err error) {
	r, selection := g.present(ctx), c.selection(resource.Group())
	if selection.Has(members) {
		if r[members], err = g.members(ctx); err != nil {
			return err
		}
	}
	return c.answer(ctx, status, resource.Group().Encode(r, selection))
}

func readGroup(ctx context.Context, c *call) error {
	g, err := c.findGroup(ctx)
	if err != nil {
		return err
	}
	return c.answerGroup(ctx, http.StatusOK, g)
}

func listGroups(ctx context.Context, c *call) error {
	found, err := c.search(resource.Group())
	if err != nil {
		return err
	}
	rows := tenancy.DB(ctx).Where("directory_id = ?", c.ID)
	if terms := found.filter.Narrow("id", "externalId", "displayName"); terms != nil {
		var values []string
		for _, term := range terms {
			values = append(values, term.Value)
		}
		rows = rows.Where("(group_id IN ? OR external_id IN ? OR group_id IN (SELECT id FROM groups WHERE name_key IN ?))", values, values,
			values)
	}
	var all []*storedGroup // no more than the realm's policy holds anyway
	if err := rows.Order("created_at, group_id").Find(&all).Error; err != nil {
		return err
	}
	for _, g := range all {
		if err := g.offerTo(ctx, found); err != nil {
			return err
		}
	}
	return c.answerList(ctx, found.total, found.skip+1, found.page)
}

// offerTo reads all members only if the filter or the page needs them. Entra asks about each user before it adds them.
func (g *storedGroup) offerTo(ctx context.Context, found *search) (err error) {
	r := g.present(ctx)
	sought, partial := found.filter.Sought(members)
	if partial {
		r[members], err = g.membersAmong(ctx, sought)
	} else {
		r[members], err = g.members(ctx)
	}
	if err != nil || !found.filter.Matches(r) || !found.counts() {
		return err
	}
	if partial && found.selection.Has(members) {
		r[members], err = g.members(ctx)
	}
	found.add(r)
	return err
}

// edit applies the operations that are not about members, and returns those that are.
func (g *storedGroup) edit(ctx context.Context, c *call, ops []resource.Operation) (ofMembers []resource.Operation, err error) {
	r := resource.Resource{}
	if c.Request.Method == http.MethodPatch {
		r = g.present(ctx)
	}
	for _, op := range ops {
		if op.Name() == members {
			ofMembers = append(ofMembers, op)
		} else if err := r.Apply(op); err != nil {
			return nil, err
		}
	}
	if g.DisplayName, g.ExternalID = r.Text("displayName"), r.Text("externalId"); text.Clean(g.DisplayName) == "" {
		return nil, required("displayName")
	}
	return ofMembers, nil
}

func (s *Service) createGroup(ctx context.Context, c *call) error {
	ops, err := c.operations(resource.Group())
	if err != nil {
		return err
	}
	g := &storedGroup{DirectoryID: c.ID, CreatedAt: tenancy.Now(ctx), UpdatedAt: tenancy.Now(ctx)}
	if ops, err = g.edit(ctx, c, ops); err != nil {
		return err
	}
	c.event.Summary += ": " + g.DisplayName
	err = s.write(ctx, c, func(ctx context.Context, _ *rbac.Policy) error {
		group, err := s.config.RBAC.CreateGroup(c.holding(ctx, nil), rbac.GroupSpec{Name: g.DisplayName})
		if g.GroupID = group.ID; err != nil {
			return err
		}
		if err := tenancy.DB(ctx).Create(g).Error; err != nil || len(ops) == 0 {
			return err
		}
		policy, err := s.config.RBAC.Policy(ctx)
		if err != nil {
			return err
		}
		return s.changeMembers(ctx, c, policy, g, ops)
	})
	if err != nil {
		return err
	}
	c.Header("Location", location(ctx, resource.Group(), g.GroupID))
	return c.answerGroup(ctx, http.StatusCreated, g)
}

// changeGroup answers a PATCH without the group unless it asks for attributes, since the members may be many.
// A PUT without members leaves them as they are.
func (s *Service) changeGroup(ctx context.Context, c *call) error {
	ops, err := c.operations(resource.Group())
	if err != nil {
		return err
	}
	var g *storedGroup
	err = s.write(ctx, c, func(ctx context.Context, policy *rbac.Policy) (err error) {
		if g, err = c.findGroup(ctx); err != nil {
			return err
		}
		before := *g
		ofMembers, err := g.edit(ctx, c, ops)
		if err != nil {
			return err
		}
		if err := s.changeMembers(ctx, c, policy, g, ofMembers); err != nil {
			return err
		}
		return s.saveGroup(ctx, c, &before, g)
	})
	switch {
	case err != nil:
		return err
	case c.Request.Method == http.MethodPatch && c.Query("attributes")+c.Query("excludedAttributes") == "":
		return c.answer(ctx, http.StatusNoContent, nil)
	}
	return c.answerGroup(ctx, http.StatusOK, g)
}

func (s *Service) saveGroup(ctx context.Context, c *call, before, g *storedGroup) (err error) {
	if g.DisplayName != before.DisplayName {
		_, err = s.config.RBAC.UpdateGroup(c.holding(ctx, nil), g.GroupID, rbac.GroupPatch{Name: &g.DisplayName})
	} else if g.ExternalID != before.ExternalID {
		err = audit.Record(ctx, audit.Entry{Action: "group.provision", Target: audit.Target{Type: "group", ID: g.GroupID, Name: g.DisplayName}})
	}
	g.UpdatedAt = tenancy.Now(ctx)
	return cmp.Or(err, tenancy.DB(ctx).Model(g).Select("display_name", "external_id", "updated_at").Updates(g).Error)
}

func (s *Service) deleteGroup(ctx context.Context, c *call) error {
	err := s.write(ctx, c, func(ctx context.Context, _ *rbac.Policy) error {
		g, err := c.findGroup(ctx)
		if err != nil {
			return err
		}
		return s.config.RBAC.DeleteGroup(c.holding(ctx, nil), g.GroupID)
	})
	if err != nil {
		return err
	}
	return c.answer(ctx, http.StatusNoContent, nil)
}
