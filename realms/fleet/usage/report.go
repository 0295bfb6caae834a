package usage

import (
	"context"
	"io"
	"strconv"

	"realmgate/internal/paging"
	"realmgate/internal/sheet"
	"realmgate/rbac"
	"realmgate/tenancy"
)

// historyMonths is how far back a realm's history goes.
const historyMonths = 12

// RealmUsage is what one realm used in a month.
type RealmUsage struct {
	Slug    string
	RealmID string `json:"RealmId" doc:"Unlike a slug, it is never reused."`
	Figures
}

// List returns a page of all realms with their usage in a month, or for "" the current one.
// It reads the registry alone.
func (s *Service) List(ctx context.Context, month string, q paging.Query) (list paging.List[RealmUsage], err error) {
	if err := rbac.Require(ctx, rbac.UsageRead); err != nil {
		return list, err
	}
	if month, err = cleanMonth(ctx, month); err != nil {
		return list, err
	}
	query := paging.Containing(s.store.Registry(ctx), q.Q, "slug", "display_name")
	order := paging.Order[tenancy.Realm]{Column: "slug", Key: func(r tenancy.Realm) string { return r.Slug }}
	var realms paging.List[tenancy.Realm]
	if q.Q != "" {
		realms, err = paging.Find(query, q, order)
	} else { // counting rows would make a page cost more with every realm
		realms, err = paging.FindUncounted(query.Select("id", "slug"), q, order)
		realms.TotalCount = int64(s.store.Count())
	}
	if err != nil {
		return list, err
	}
	ids := paging.Map(realms, func(r tenancy.Realm) string { return r.ID }).Items
	var rows []listed
	err = s.store.Registry(ctx).Where(`realm_id IN ? AND (month = ? OR month = (SELECT MAX(month) FROM realm_usage AS earlier
		WHERE earlier.realm_id = realm_usage.realm_id AND earlier.month <= ? AND earlier.measured_at IS NOT NULL))`, ids, month, month).
		Order("month").Find(&rows).Error
	byRealm := map[string][]listed{}
	for _, row := range rows {
		byRealm[row.RealmID] = append(byRealm[row.RealmID], row)
	}
	return paging.Map(realms, func(r tenancy.Realm) RealmUsage { return usageIn(month, &r, byRealm[r.ID]) }), err
}

// usageIn takes a realm's rows in order. Users and storage carry over from the last month that measured them.
func usageIn(month string, realm *tenancy.Realm, rows []listed) RealmUsage {
	u := RealmUsage{Slug: realm.Slug, RealmID: realm.ID, Figures: Figures{Month: month}}
	for _, row := range rows {
		if row.Month <= month && row.MeasuredAt != nil {
			u.Users, u.StorageBytes, u.MeasuredAt = row.Users, row.StorageBytes, new(row.MeasuredAt.UTC())
		}
		if row.Month == month {
			u.ActiveUsers, u.SignIns, u.Tokens, u.Mails = row.ActiveUsers, row.SignIns, row.Tokens, row.Mails
		}
	}
	return u
}

// History returns a realm's usage in the twelve months up to one, the oldest first. It measures
// the realm now; if its database is away, the last figures stand.
func (s *Service) History(ctx context.Context, slug, month string) ([]RealmUsage, error) {
	if err := rbac.Require(ctx, rbac.UsageRead); err != nil {
		return nil, err
	}
	realm, err := s.store.Find(ctx, slug)
	if err != nil {
		return nil, err
	}
	inRealm := s.store.Enter(ctx, realm)
	if month, err = cleanMonth(inRealm, month); err != nil {
		return nil, err
	}
	s.add(periodOf(inRealm), tally{remeasure: true})
	if err := s.flush(ctx, s.take(realm.ID)); err != nil {
		s.store.Log.Warn("could not measure a realm's usage", "realm", slug, "error", err)
	}
	var rows []listed
	err = s.store.Registry(ctx).Where("realm_id = ? AND month <= ?", realm.ID, month).Order("month").Find(&rows).Error
	history := make([]RealmUsage, historyMonths)
	for i := range history {
		history[i] = usageIn(addMonths(month, i+1-historyMonths).Format(monthLayout), realm, rows)
	}
	return history, err
}

// All is List for every page.
func (s *Service) All(ctx context.Context, month string) (all []RealmUsage, err error) {
	if month, err = cleanMonth(ctx, month); err != nil { // once, in case the month ends meanwhile
		return nil, err
	}
	for q := (paging.Query{Limit: paging.MaxLimit}); ; {
		page, err := s.List(ctx, month, q)
		if all, q.Cursor = append(all, page.Items...), page.NextCursor; err != nil || q.Cursor == "" {
			return all, err
		}
	}
}

// WriteCSV writes a heading and a line for each item.
func WriteCSV(out io.Writer, list []RealmUsage) error {
	w := sheet.NewWriter(out)
	if err := w.Write("Slug", "RealmId", "Month", "ActiveUsers", "Users", "SignIns", "Tokens", "Mails", "StorageBytes"); err != nil {
		return err
	}
	for _, u := range list {
		cells := []string{u.Slug, u.RealmID, u.Month}
		for _, n := range []int64{u.ActiveUsers, u.Users, u.SignIns, u.Tokens, u.Mails, u.StorageBytes} {
			cells = append(cells, strconv.FormatInt(n, 10))
		}
		if err := w.Write(cells...); err != nil {
			return err
		}
	}
	return w.Flush()
}
