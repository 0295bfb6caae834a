package archive

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"

	"gorm.io/gorm"
	"gorm.io/gorm/clause"

	"realmgate/tenancy"
)

// ender carries an ending over to the restored database.
type ender = func(c *comparison, r rule, revived []pair) error

// record is a row of any table, as the driver gives it.
type record = map[string]any

// write runs fn in one transaction on the restored database.
func (c *comparison) write(fn func(db *gorm.DB) error) error {
	return tenancy.Tx(c.inDraft, func(ctx context.Context) error { return fn(tenancy.DB(ctx)) })
}

func remove(c *comparison, r rule, revived []pair) error {
	if r.value == "" {
		return c.draft.Exec(fmt.Sprintf("DELETE FROM %s WHERE %s IN ?", r.table, r.key), distinct(revived, keyOf)).Error
	}
	return c.write(func(db *gorm.DB) error {
		for _, p := range revived {
			if err := db.Exec(fmt.Sprintf("DELETE FROM %s WHERE %s = ? AND %s = ?", r.table, r.key, r.value), p.Key, p.Value).Error; err != nil {
				return err
			}
		}
		return nil
	})
}

func set(assignment string, values ...any) ender {
	return func(c *comparison, r rule, revived []pair) error {
		statement := fmt.Sprintf("UPDATE %s SET %s WHERE %s IN ?", r.table, assignment, r.key)
		return c.draft.Exec(statement, append(slices.Clone(values), distinct(revived, keyOf))...).Error
	}
}

// take gives rows the live values of some columns.
func take(columns ...string) ender {
	return func(c *comparison, r rule, revived []pair) error {
		return c.update(r, revived, columns, func(*gorm.DB, record) error { return nil })
	}
}

func (c *comparison) update(r rule, revived []pair, columns []string, adjust func(*gorm.DB, record) error) error {
	var rows []record
	err := c.live.Table(r.table).Select(append([]string{r.key}, columns...)).Where(r.key+" IN ?", distinct(revived, keyOf)).Find(&rows).Error
	if err != nil {
		return err
	}
	return c.write(func(db *gorm.DB) error {
		for _, row := range rows {
			key := row[r.key]
			delete(row, r.key)
			if err := adjust(db, row); err != nil {
				return err
			}
			if err := db.Table(r.table).Where(r.key+" = ?", key).Updates(row).Error; err != nil {
				return err
			}
		}
		return nil
	})
}

// takeEmail leaves a user without an address if another restored user has their new one.
func takeEmail(c *comparison, r rule, revived []pair) error {
	if err := set("email_key = NULL")(c, r, revived); err != nil {
		return err
	}
	columns := []string{"email", "email_key", "email_verified", "email_ceiling", "email_replaced"}
	return c.update(r, revived, columns, func(db *gorm.DB, row record) error {
		var holders int64
		err := db.Table("users").Where("email_key = ?", row["email_key"]).Count(&holders).Error
		if holders > 0 {
			row["email"], row["email_key"], row["email_verified"] = "", nil, false
		}
		return err
	})
}

// takeField is take for one field of a client's configuration.
func takeField(name, patch string) ender {
	return func(c *comparison, r rule, revived []pair) error {
		current, err := selection{table: r.table, key: r.key, value: r.value}.pairs(c.live, c.now, distinct(revived, keyOf))
		for i := 0; i < len(current) && err == nil; i++ {
			var change []byte
			if change, err = json.Marshal(map[string]string{name: current[i].Value}); err == nil {
				err = set(patch, string(change))(c, r, current[i:i+1])
			}
		}
		return err
	}
}

// mirror replaces all rows under the keys with the live ones.
func mirror(c *comparison, r rule, revived []pair) error {
	return c.replace(r.table, gorm.Expr(r.key+" IN ?", distinct(revived, keyOf)))
}

func mirrorAll(c *comparison, r rule, _ []pair) error { return c.replace(r.table, gorm.Expr("TRUE")) }

func (c *comparison) replace(table string, condition clause.Expr) error {
	var rows []record
	if err := c.live.Table(table).Where(condition).Find(&rows).Error; err != nil {
		return err
	}
	return c.write(func(db *gorm.DB) error {
		err := db.Exec("DELETE FROM "+table+" WHERE ?", condition).Error
		for i := 0; i < len(rows) && err == nil; i++ {
			err = db.Table(table).Clauses(clause.OnConflict{DoNothing: true}).Create(rows[i]).Error
		}
		return err
	})
}

// advanceGrants keeps used refresh tokens used, and their successors working.
func advanceGrants(c *comparison, r rule, revived []pair) error {
	if err := take("generation", "rotated_at", "expires_at")(c, r, revived); err != nil {
		return err
	}
	return c.replace("grant_tokens", gorm.Expr("grant_id IN ?", distinct(revived, keyOf)))
}

func eraseAgain(c *comparison, _ rule, revived []pair) error {
	c.erased = append(c.erased, distinct(revived, keyOf)...)
	return nil
}

// endUncompared ends all links and single tokens, when it is not known which had ended.
func endUncompared(ctx context.Context) error {
	db := tenancy.DB(ctx)
	err := db.Exec("UPDATE invites SET revoked_at = ? WHERE accepted_at IS NULL AND revoked_at IS NULL", tenancy.Now(ctx)).Error
	all := []string{"mailed_links", "email_changes", "opaque_tokens", "registration_tokens", "device_requests", "provider_exemptions"}
	for i := 0; i < len(all) && err == nil; i++ {
		err = db.Exec("DELETE FROM " + all[i]).Error
	}
	return err
}
