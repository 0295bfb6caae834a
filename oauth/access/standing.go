package access

import (
	"context"
	"database/sql"
	"encoding/json"
	"math/bits"
	"slices"
	"strconv"
	"strings"

	"realmgate/internal/gather"
	"realmgate/realms/admission"
	"realmgate/tenancy"
)

// standings is a realm's reads of whether its tokens stand. Tokens that are inspected at
// the same time share a query, since its round trip costs far more than a row does.
type standings struct {
	own     gather.Reads[string, bool]
	holders gather.Reads[holderKey, *holder]
}

type holderKey struct{ grantID, spentID string }

// holder is a grant that stands, with its user. It may be shared.
type holder struct {
	personRow
	terms       []byte
	memberships string
}

func newStandings(context.Context) (*standings, error) { return &standings{}, nil }

// standingsFor gives a transaction reads of its own, since it sees rows that nobody else does.
func (s *Service) standingsFor(ctx context.Context) (*standings, error) {
	if tenancy.InTx(ctx) {
		return newStandings(ctx)
	}
	return s.standings.Get(ctx)
}

// checkStanding is the one query behind each use of a token. It returns ErrInactive if the token,
// its grant or its user has ended, and otherwise fills in the person, if there is one.
func (s *Service) checkStanding(ctx context.Context, t *Token) error {
	reads, err := s.standingsFor(ctx)
	if err != nil {
		return err
	}
	if t.GrantID == "" {
		spent, err := reads.own.Get(ctx, t.spentID(), readSpent)
		if spent {
			return ErrInactive
		}
		return err
	}
	h, err := reads.holders.Get(ctx, holderKey{t.GrantID, t.spentID()}, s.readHolders)
	if err != nil {
		return err
	}
	if h == nil {
		return ErrInactive
	}
	var signIn struct{ ProviderID, ACR string }
	if err := json.Unmarshal(h.terms, &signIn); err != nil {
		return err
	}
	t.credential = admission.Credential{
		UserID: h.ID, Email: h.Email, Active: true, ProviderID: signIn.ProviderID, Level: signIn.ACR, Memberships: h.memberships,
	}
	t.Person, err = h.person()
	return err
}

func readSpent(ctx context.Context, ids []string) ([]bool, error) {
	var args arguments
	spent := make([]bool, len(ids))
	query := "SELECT id FROM spent_ids WHERE id IN " + args.list(len(ids), func(i int) string { return ids[i] })
	return spent, args.query(ctx, query, func(rows *sql.Rows) error {
		var found string
		err := rows.Scan(&found)
		for i, id := range ids {
			spent[i] = spent[i] || id == found
		}
		return err
	})
}

func (s *Service) readHolders(ctx context.Context, keys []holderKey) (_ []*holder, err error) {
	memberships := "''"
	if s.rules != nil {
		if memberships, err = s.rules.MembershipsColumn(ctx); err != nil {
			return nil, err
		}
	}
	var args arguments
	spentIDs := args.list(len(keys), func(i int) string { return keys[i].spentID })
	grantIDs := args.list(len(keys), func(i int) string { return keys[i].grantID })
	query := "SELECT " + personColumns + ", g.id, g.terms, " + memberships +
		", COALESCE((SELECT string_agg(id, ' ') FROM spent_ids WHERE id IN " + spentIDs + "), '')" +
		" FROM users u JOIN grants g ON g.user_id = u.id WHERE g.id IN " + grantIDs + " AND " + admission.GrantStands
	holders := make([]*holder, len(keys))
	return holders, args.query(ctx, query, func(rows *sql.Rows) error {
		var h holder
		var grantID, spent string
		err := rows.Scan(append(h.columns(), &grantID, &h.terms, &h.memberships, &spent)...)
		for i, key := range keys {
			if key.grantID == grantID && !slices.Contains(strings.Fields(spent), key.spentID) {
				holders[i] = &h
			}
		}
		return err
	})
}

// arguments are those of a query that bypasses gorm, which would cost as much as the query.
type arguments []any

// list adds values and returns their placeholders. It repeats the last value up to a power
// of two, so that a connection has few statements to prepare.
func (a *arguments) list(count int, value func(i int) string) string {
	places := make([]string, 1<<bits.Len(uint(count-1))) //nolint:gosec // a read has at least one key
	for i := range places {
		*a = append(*a, value(min(i, count-1)))
		places[i] = "$" + strconv.Itoa(len(*a))
	}
	return "(" + strings.Join(places, ",") + ")"
}

func (a arguments) query(ctx context.Context, query string, scan func(*sql.Rows) error) error {
	db := tenancy.DB(ctx)
	if db.Error != nil {
		return db.Error
	}
	rows, err := db.ConnPool.QueryContext(ctx, query, a...)
	if err != nil {
		return err
	}
	defer rows.Close()
	for rows.Next() {
		if err := scan(rows); err != nil {
			return err
		}
	}
	return rows.Err()
}
