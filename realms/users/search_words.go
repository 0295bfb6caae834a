package users

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"gorm.io/gorm"

	"realmgate/internal/text"
	"realmgate/tenancy"
)

const (
	// maxLeads bounds how many words of a search are tried for the shortest range.
	maxLeads = 4
	// maxSampled is where counting a word in the sample stops. It stands for about 6,400 users.
	maxSampled = 100
)

// entry is a user's first word that starts with the leading word of a search.
type entry struct{ Word, UserID string }

func (e entry) compare(other entry) int {
	return cmp.Or(strings.Compare(e.Word, other.Word), strings.Compare(e.UserID, other.UserID))
}

// straggler is the entry that a user who is not indexed yet will have, so that they keep
// their place if they are indexed between two pages.
type straggler struct {
	entry
	// starts is set if one of the searchColumns finds them.
	starts bool
}

// prepareWords reads the backlog before the index, so that a user who moves from one to
// the other meanwhile is seen twice rather than never.
func (s *search) prepareWords(ctx context.Context) (err error) {
	if len(s.words) == 0 {
		return nil
	}
	if s.lead = s.from.part - len(searchColumns()); s.lead < 0 {
		if s.lead, err = s.rarestWord(ctx); err != nil {
			return err
		}
	}
	s.lagging, err = readBacklog(ctx, s.terms, s.filter.ofFew, func(user named, spelt string) {
		words := wordsIn(spelt)
		first, _ := slices.BinarySearch(words, s.words[s.lead])
		keys := []string{text.Fold(user.UserName), text.Fold(user.Email), searchKey(user.FullName()), searchKey(user.Lastname)}
		starts := slices.ContainsFunc(keys, func(key string) bool { return strings.HasPrefix(key, s.prefix) })
		s.behind = append(s.behind, straggler{entry{words[first], user.ID}, starts})
	})
	return err
}

// rarestWord counts the words in the sample, as counting a common word in full costs as much
// as the search. Of words that seem equally rare, it takes the longest.
func (s *search) rarestWord(ctx context.Context) (int, error) {
	if len(s.words) == 1 {
		return 0, nil
	}
	var (
		ranges []string
		bounds []any
		rarest int
	)
	for i, word := range s.words[:min(len(s.words), maxLeads)] {
		ranges = append(ranges, fmt.Sprintf(`SELECT %d AS place, COUNT(*) AS found FROM
			(SELECT 1 FROM user_words WHERE sampled AND word BETWEEN ? AND ? ORDER BY word LIMIT %d) AS sample`, i, maxSampled))
		bounds = append(bounds, word, endOf(word))
	}
	query := "SELECT place FROM (" + strings.Join(ranges, " UNION ALL ") + ") AS words ORDER BY found, place LIMIT 1"
	err := tenancy.DB(ctx).Raw(query, bounds...).Scan(&rarest).Error
	return rarest, err
}

// wordRange selects the rows after an entry whose word has a prefix.
func wordRange(ctx context.Context, prefix string, after entry) *gorm.DB {
	db := tenancy.DB(ctx).Table("user_words").Where("word BETWEEN ? AND ?", max(prefix, after.Word), endOf(prefix))
	if after.Word != "" {
		db = db.Where("(word, user_id) > (?, ?)", after.Word, after.UserID)
	}
	return alongIndex(ctx, db, "user_words", "word, user_id")
}

// entries selects one row for each indexed user who has all the words.
func (s *search) entries(ctx context.Context, after entry) *gorm.DB {
	lead := s.words[s.lead]
	// Every row of the range has the leading word.
	others := terms{phrases: slices.DeleteFunc(slices.Clone(s.phrases), func(phrase string) bool { return phrase == " "+lead })}
	return others.narrow(wordRange(ctx, lead, after).Where("shared < ?", len(lead)))
}

// owner selects the user of a row of user_words, if the row is current and the filter lets them through.
func (s *search) owner(ctx context.Context) *gorm.DB {
	return s.filter.ofFew(tenancy.DB(ctx).Table("users").Select("1").Where("users.id = user_words.user_id AND words_indexed"))
}

func (s *search) byWords(ctx context.Context, limit int) ([]match, error) {
	var after entry
	if s.from.part >= len(searchColumns()) {
		after = entry{s.from.key, s.from.tie}
	}
	var entries []entry
	err := s.entries(ctx, after).Where("(?) = 1", s.notStarting(s.owner(ctx), len(searchColumns()))).
		Select("word", "user_id").Limit(limit).Find(&entries).Error
	if err != nil {
		return nil, err
	}
	for _, late := range s.behind {
		if !late.starts && late.compare(after) > 0 {
			entries = append(entries, late.entry)
		}
	}
	slices.SortFunc(entries, entry.compare)
	entries = slices.Compact(entries)
	return s.usersOf(ctx, entries[:min(len(entries), limit)])
}

func (s *search) usersOf(ctx context.Context, entries []entry) (found []match, err error) {
	if len(entries) == 0 {
		return nil, nil
	}
	ids := make([]string, len(entries))
	for i, e := range entries {
		ids[i] = e.UserID
	}
	var rows []*User
	if err := tenancy.DB(ctx).Where("id IN ?", ids).Find(&rows).Error; err != nil {
		return nil, err
	}
	for _, e := range entries {
		if i := slices.IndexFunc(rows, func(u *User) bool { return u.ID == e.UserID }); i >= 0 {
			found = append(found, match{rows[i], position{len(searchColumns()) + s.lead, e.Word, e.UserID}})
		}
	}
	return found, nil
}

func (s *search) countByWords(ctx context.Context) (int64, error) {
	db := s.entries(ctx, entry{})
	if s.lagging || !s.filter.isZero() {
		db = db.Where("(?) = 1", s.owner(ctx))
	}
	if len(s.behind) > MaxCounted {
		return int64(len(s.behind)), nil
	}
	if len(s.behind) > 0 { // the job may have indexed them by now
		counted := make([][]string, len(s.behind))
		for i, late := range s.behind {
			counted[i] = []string{late.UserID}
		}
		db = db.Where("user_id NOT IN (SELECT value ->> 0 FROM ?)", asTable(ctx, counted))
	}
	n, err := countSome(ctx, db)
	return n + int64(len(s.behind)), err
}
