package federation

import (
	"context"

	"gorm.io/gorm"

	"realmgate/internal/text"
	"realmgate/tenancy"
)

// lossOf names the people whom switching a provider off, or deleting it, leaves without a
// password to sign in with. It returns "" if there are none.
func lossOf(ctx context.Context, p *record) (string, error) {
	var (
		names []string
		total int64
	)
	stranded := tenancy.DB(ctx).Table("users").Where("active AND password_hash = ''").
		Where("id IN (SELECT user_id FROM identities WHERE issuer = ?)", p.Issuer).Session(&gorm.Session{})
	if err := stranded.Count(&total).Error; err != nil || total == 0 {
		return "", err
	}
	err := stranded.Order("user_name_key").Limit(text.MostNamed).Pluck("user_name", &names).Error
	return "These people sign in through it and have no password: " + text.Some(names, total) + ".", err
}
