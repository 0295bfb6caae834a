package audit

import (
	"context"

	"realmgate/tenancy"
)

type cursorKey struct{}

// cursor is the end of the chain while a long transaction appends to it.
type cursor struct {
	head
	// ahead is set while the stored head lags behind.
	ahead bool
}

// LongTx is tenancy.Tx for work that may write very many records. It moves the
// stored head once for all of them: PostgreSQL takes quadratic time to rewrite
// one row again and again in a transaction.
func LongTx(ctx context.Context, fn func(context.Context) error) error {
	return tenancy.Tx(context.WithValue(ctx, cursorKey{}, &cursor{}), fn)
}

// cursorOf returns nil outside LongTx.
func cursorOf(ctx context.Context) *cursor {
	c, _ := ctx.Value(cursorKey{}).(*cursor)
	return c
}

func (c *cursor) append(ctx context.Context, r record) error {
	key, err := tenancy.Key(ctx)
	if err == nil && !c.ahead {
		err = c.take(ctx)
	}
	if err != nil {
		return err
	}
	r.Seq, r.OccurredAt = c.Seq+1, tenancy.Now(ctx)
	r.Hash = r.link(key, c.Hash)
	c.Seq, c.Hash = r.Seq, r.Hash
	if err := tenancy.DB(ctx).Create(&r).Error; err != nil {
		return err
	}
	return tenancy.Publish(ctx, r)
}

// take locks the head, and has it stored after the records that are waiting.
func (c *cursor) take(ctx context.Context) error {
	locked := tenancy.DB(ctx).Raw("UPDATE audit_head SET seq = seq RETURNING seq, hash").Scan(&c.head)
	if locked.Error != nil {
		return locked.Error
	}
	if locked.RowsAffected == 0 {
		return errNoHead
	}
	c.ahead = true
	return tenancy.BeforeCommit(ctx, func(ctx context.Context) error {
		c.ahead = false
		return tenancy.DB(ctx).Exec("UPDATE audit_head SET seq = ?, hash = ?", c.Seq, c.Hash).Error
	})
}
