package storedjson

import (
	"context"
	"fmt"
	"maps"
	"reflect"

	"gorm.io/gorm/schema"
)

// gorm finds serializers by name, and has no other place for one than its package's table.
func init() { schema.RegisterSerializer("stored", serializer{}) }

// Origin remembers the JSON that a row was read with. Embed it with `gorm:"-"`, and
// write back the row that was read, under a lock or a revision.
type Origin struct{ byColumn map[string]string }

// CopyColumn makes one column continue another's unknown fields. Call it when a
// value moves between them.
func (o *Origin) CopyColumn(from, to string) { o.remember(to, o.byColumn[from]) }

// remember leaves the old map alone, because copies of the row share it.
func (o *Origin) remember(column, stored string) {
	next := map[string]string{}
	maps.Copy(next, o.byColumn)
	next[column] = stored
	o.byColumn = next
}

func (o *Origin) origin() *Origin { return o }

func originOf(field *schema.Field, row reflect.Value) (*Origin, error) {
	if row = reflect.Indirect(row); row.CanAddr() {
		if holder, ok := row.Addr().Interface().(interface{ origin() *Origin }); ok {
			return holder.origin(), nil
		}
	}
	return nil, fmt.Errorf("%s.%s needs a pointer to a row that embeds storedjson.Origin", field.Schema.Name, field.Name)
}

type serializer struct{}

func (serializer) Scan(ctx context.Context, field *schema.Field, row reflect.Value, stored any) error {
	origin, err := originOf(field, row)
	if err != nil {
		return err
	}
	var text string
	switch stored := stored.(type) {
	case string:
		text = stored
	case []byte:
		text = string(stored)
	}
	origin.remember(field.DBName, text)
	return schema.JSONSerializer{}.Scan(ctx, field, row, stored)
}

func (serializer) Value(_ context.Context, field *schema.Field, row reflect.Value, value any) (any, error) {
	origin, err := originOf(field, row)
	if err != nil {
		return nil, err
	}
	merged, err := Merge([]byte(origin.byColumn[field.DBName]), value)
	if err != nil || string(merged) == "null" {
		return nil, err
	}
	return string(merged), nil
}
