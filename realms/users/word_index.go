package users

import (
	"context"
	"encoding/json"
	"hash/crc32"
	"slices"
	"strconv"
	"time"

	"gorm.io/gorm"
	"gorm.io/gorm/clause"

	"realmgate/internal/dbpool"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const (
	indexJob   = "index-users"
	indexBatch = 500
	// backlogBatch is how many users a search holds at once of those that are not indexed.
	backlogBatch = 5000
	// sampleOneIn is the share of users by which a search judges how common a word is.
	sampleOneIn = 64
	// unindexedOrder is the expression of the index users_unindexed.
	unindexedOrder = "id || ''"
	// indexSlice is how long the job works before it lets other realms have the worker.
	indexSlice = 20 * time.Second
)

// KeepWordIndex has the index of words follow the store's users. A single change is
// indexed in its own transaction, and an import or an upgrade in the background. No
// answer depends on it: a search reads the users who are not indexed yet directly.
// Call it before the store is used.
func KeepWordIndex(store *tenancy.Store) {
	store.Handle(indexJob, indexBacklog)
	store.OnSweep(func(ctx context.Context) (time.Time, error) {
		var waiting []string
		if err := unindexed(ctx).Limit(1).Pluck("id", &waiting).Error; err != nil || len(waiting) == 0 {
			return time.Time{}, err
		}
		return time.Time{}, tenancy.Schedule(ctx, indexJob, tenancy.Now(ctx))
	})
	audit.OnRecord(store, func(ctx context.Context, e audit.Event) error {
		if e.Action == "user.import_batch" {
			return tenancy.Schedule(ctx, indexJob, tenancy.Now(ctx))
		}
		if e.Target.Type != "user" || !slices.ContainsFunc(e.Changes, isOfProfile) {
			return nil
		}
		_, err := index(ctx, tenancy.DB(ctx).Table("users").Where("id = ?", e.Target.ID))
		return err
	})
}

func isOfProfile(change audit.Change) bool {
	return slices.Contains([]string{"UserName", "Email", "Firstname", "Lastname"}, change.Field)
}

func unindexed(ctx context.Context) *gorm.DB {
	return tenancy.DB(ctx).Table("users").Where("NOT words_indexed").Order(unindexedOrder)
}

func indexBacklog(ctx context.Context) (time.Time, error) {
	for start, batches, analyzeAt := time.Now(), 1, 1; time.Since(start) < indexSlice; batches++ {
		var done int
		err := tenancy.Tx(ctx, func(ctx context.Context) (err error) {
			done, err = index(ctx, unindexed(ctx).Limit(indexBatch))
			return err
		})
		if err != nil || (done < indexBatch && batches == 1) {
			return time.Time{}, err
		}
		if done < indexBatch {
			return time.Time{}, vacuumUsers(ctx)
		}
		// Without statistics that follow their growth, PostgreSQL would read both tables whole for every batch.
		if tenancy.Dialect(ctx) == dbpool.Postgres && batches == analyzeAt {
			if err := tenancy.DB(dbpool.Patient(ctx)).Exec("ANALYZE (SKIP_LOCKED) users, user_words").Error; err != nil {
				return time.Time{}, err
			}
			analyzeAt *= 4
		}
		if tenancy.Dialect(ctx) == dbpool.SQLite {
			time.Sleep(10 * time.Millisecond) // a writer in another process only polls for the lock
		}
	}
	return tenancy.Now(ctx), vacuumUsers(ctx)
}

// vacuumUsers removes the dead entries that indexing leaves in users_unindexed. Every search
// would otherwise read past them all, until autovacuum comes to this one of many databases.
func vacuumUsers(ctx context.Context) error {
	if tenancy.Dialect(ctx) != dbpool.Postgres {
		return nil
	}
	return tenancy.DB(dbpool.Patient(ctx)).Exec("VACUUM (SKIP_LOCKED, INDEX_CLEANUP ON, TRUNCATE OFF) users").Error
}

// named is the part of a user that is indexed.
type named struct {
	ID string
	Profile
}

// index writes the words of the chosen users, in the open transaction. It marks them first,
// so a rename either comes before and is read, or comes after and takes the mark off again.
// It waits for no row, and so can't deadlock with whoever is changing one.
func index(ctx context.Context, chosen *gorm.DB) (int, error) {
	if tenancy.Dialect(ctx) == dbpool.Postgres {
		chosen = chosen.Clauses(clause.Locking{Strength: "NO KEY UPDATE", Options: clause.LockingOptionsSkipLocked})
	}
	var marked []named
	db := tenancy.DB(ctx)
	err := db.Raw("UPDATE users SET words_indexed = TRUE WHERE id IN (?) RETURNING id, user_name, email, firstname, lastname",
		chosen.Select("id")).Scan(&marked).Error
	if err != nil || len(marked) == 0 {
		return 0, err
	}
	ids, rows := make([]string, len(marked)), [][]string{}
	for i, user := range marked {
		spelt, previous, sampled := user.spelling(), "", strconv.FormatBool(isSampled(user.ID))
		for _, word := range wordsIn(spelt) {
			rows, previous = append(rows, []string{word, user.ID, strconv.Itoa(sharedBytes(previous, word)), sampled, spelt}), word
		}
		ids[i] = user.ID
	}
	// PostgreSQL stores rows as they come, and a search reads fewer pages if those of a word lie together.
	slices.SortFunc(rows, slices.Compare)
	if err := db.Exec("DELETE FROM user_words WHERE user_id IN ?", ids).Error; err != nil {
		return 0, err
	}
	return len(marked), db.Exec(`INSERT INTO user_words (word, user_id, shared, sampled, all_words)
		SELECT value ->> 0, value ->> 1, CAST(value ->> 2 AS INTEGER), value ->> 3 = 'true', value ->> 4 FROM ?`, asTable(ctx, rows)).Error
}

// isSampled hashes the ID, since an imported one need not be random.
func isSampled(userID string) bool { return crc32.ChecksumIEEE([]byte(userID))%sampleOneIn == 0 }

func sharedBytes(a, b string) (n int) {
	for n < len(a) && n < len(b) && a[n] == b[n] {
		n++
	}
	return n
}

// asTable passes any number of rows as one parameter. Cell n of a row is "value ->> n".
func asTable(ctx context.Context, rows [][]string) clause.Expr {
	encoded, _ := json.Marshal(append([][]string{}, rows...)) // strings always encode
	if tenancy.Dialect(ctx) == dbpool.Postgres {
		return gorm.Expr("jsonb_array_elements(CAST(CAST(? AS TEXT) AS JSONB))", string(encoded))
	}
	return gorm.Expr("json_each(?)", string(encoded))
}

// readBacklog visits the users that are not indexed yet and that match, and has the job
// index them. It reports whether there are any such users, matching or not.
func readBacklog(ctx context.Context, t terms, among func(*gorm.DB) *gorm.DB, visit func(user named, spelt string)) (bool, error) {
	var first []string
	if err := unindexed(ctx).Limit(1).Pluck("id", &first).Error; err != nil || len(first) == 0 {
		return false, err
	}
	_ = tenancy.Schedule(ctx, indexJob, tenancy.Now(ctx)) // on failure the next search or sweep does it
	for after := ""; ; {
		var batch []named
		db := among(unindexed(ctx)).Select("id", "user_name", "email", "firstname", "lastname").Where(unindexedOrder+" > ?", after)
		if err := db.Limit(backlogBatch).Find(&batch).Error; err != nil {
			return true, err
		}
		for _, user := range batch {
			if spelt := user.spelling(); t.match(spelt) {
				visit(user, spelt)
			}
			after = user.ID
		}
		if len(batch) < backlogBatch {
			return true, nil
		}
	}
}
