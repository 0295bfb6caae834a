package tenancy

import (
	"context"

	"realmgate/internal/seal"
)

const resealBatch = 1000

// Reseal moves the values of a column from under an old key to the realm's own.
// purpose is given the row's id. Nothing else may be writing the table.
func Reseal(ctx context.Context, old seal.Key, table, column string, purpose func(id string) string) error {
	key, err := Key(ctx)
	if err != nil {
		return err
	}
	return Tx(ctx, func(ctx context.Context) error {
		for after := ""; ; {
			var rows []struct {
				ID     string
				Sealed []byte
			}
			err := DB(ctx).Table(table).Select("id", column+" AS sealed").Where(column+" IS NOT NULL AND id > ?", after).
				Order("id").Limit(resealBatch).Find(&rows).Error
			if err != nil || len(rows) == 0 {
				return err
			}
			for _, row := range rows {
				if after = row.ID; len(row.Sealed) == 0 {
					continue
				}
				if err := DB(ctx).Table(table).Where("id = ?", row.ID).Update(column, key.Reseal(old, purpose(row.ID), row.Sealed)).Error; err != nil {
					return err
				}
			}
		}
	})
}
