package realms

import (
	"context"
	"maps"
	"slices"
	"strings"

	"golang.org/x/net/idna"

	"realmgate/internal/paging"
	"realmgate/internal/text"
	"realmgate/realms/invites"
	"realmgate/tenancy"
)

type listInput struct {
	paging.Query
	Waiting   bool     `query:"waiting" doc:"Only the realms that still wait for their first admin, or of which that is not known yet."`
	Metadata  []string `query:"metadata,explode" doc:"key=value, or a key alone for any value. Repeat it to ask for several at once."`
	Blueprint string   `query:"blueprint" doc:"Only the realms that follow this blueprint."`
}

// List reads a page from the registry, and asks the database servers for sizes. It
// searches slugs, both names, every domain and the values of metadata.
// Call it outside transactions.
func (s *Service) List(ctx context.Context, q paging.Query) (paging.List[Realm], error) {
	return s.list(ctx, listInput{Query: q})
}

func (s *Service) list(ctx context.Context, in listInput) (paging.List[Realm], error) {
	page, err := s.find(ctx, in)
	if err != nil {
		return paging.List[Realm]{}, err
	}
	notes, err := s.notesOf(ctx, page.Items)
	if err != nil {
		return paging.List[Realm]{}, err
	}
	items, err := s.describeDatabases(ctx, page.Items)
	for i := range items {
		items[i].OwnName, items[i].FirstAdmin = notes[items[i].ID].OwnName, notes[items[i].ID].FirstAdmin
	}
	return paging.List[Realm]{Items: items, TotalCount: page.TotalCount, NextCursor: page.NextCursor}, err
}

// find matches here and not in SQL, where neither engine folds accents or decodes domains.
func (s *Service) find(ctx context.Context, in listInput) (none paging.List[*tenancy.Realm], err error) {
	if text.Clean(in.Q) == "" && !in.Waiting && len(in.Metadata) == 0 && in.Blueprint == "" {
		return s.store.List(ctx, in.Query)
	}
	all, err := s.store.All(ctx)
	if err != nil {
		return none, err
	}
	notes, err := s.notesOf(ctx, all)
	if err != nil {
		return none, err
	}
	matches := text.Matcher(in.Q)
	all = slices.DeleteFunc(all, func(realm *tenancy.Realm) bool {
		note := notes[realm.ID]
		if in.Waiting && (realm.IsControlPlane() || note.FirstAdmin == invites.Joined) || !hasMetadata(realm, in.Metadata) ||
			(in.Blueprint != "" && realm.Blueprint != in.Blueprint) {
			return true
		}
		// The words of a search must all be in the names and metadata, or all in one domain.
		names := slices.AppendSeq([]string{realm.Slug, realm.DisplayName, note.OwnName}, maps.Values(realm.Metadata))
		return !matches(names...) && !slices.ContainsFunc(realm.Domains, func(domain string) bool {
			readable, _ := idna.ToUnicode(domain) // on failure it is the domain itself
			return matches(domain, readable)
		})
	})
	slices.SortFunc(all, func(a, b *tenancy.Realm) int { return strings.Compare(a.Slug, b.Slug) })
	return paging.Slice(all, in.Query, func(realm *tenancy.Realm) string { return realm.Slug })
}
