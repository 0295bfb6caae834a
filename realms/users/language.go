package users

import (
	"context"
	"encoding/json"

	"realmgate/tenancy"
)

// languageAttribute is also what apps receive as the claim locale.
const languageAttribute = "locale"

// Language returns the tag that the person chose or that an import gave them, or "".
func (u *User) Language() string {
	var tags []string // as imports from directories store it
	if json.Unmarshal(u.Attributes[languageAttribute], &tags) == nil && len(tags) > 0 {
		return tags[0]
	}
	var tag string
	_ = json.Unmarshal(u.Attributes[languageAttribute], &tag) // any other value is no choice
	return tag
}

// SetLanguage stores a tag, or removes it if it is empty. Load the user under the realm's lock.
func (s *Service) SetLanguage(ctx context.Context, user *User, tag string) (err error) {
	if user.Attributes == nil {
		user.Attributes = Attributes{}
	}
	if delete(user.Attributes, languageAttribute); tag != "" {
		if user.Attributes[languageAttribute], err = json.Marshal(tag); err != nil {
			return err
		}
	}
	if err := user.Attributes.Check(); err != nil {
		return err
	}
	user.UpdatedAt = tenancy.Now(ctx)
	return tenancy.DB(ctx).Model(user).Select("attributes", "updated_at").UpdateColumns(user).Error
}
