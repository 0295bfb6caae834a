package scim

import (
	"context"

	"realmgate/realms/scim/internal/resource"
	"realmgate/realms/users"
	"realmgate/tenancy"
)

// Keeper is the users.Keeper of the accounts that directories own.
func Keeper(ctx context.Context, userID string) (name string, err error) {
	err = tenancy.DB(ctx).Raw("SELECT name FROM scim_users JOIN scim_directories ON id = directory_id WHERE user_id = ?", userID).
		Scan(&name).Error
	return name, err
}

// Panel is the card on a user's page that shows what their directory says of them.
func Panel(ctx context.Context, user *users.User) (*users.Panel, error) {
	stored, err := ownerOf(ctx, user.ID)
	if stored == nil {
		return nil, err
	}
	card := &users.Panel{Title: "From the directory",
		Hint: "It last sent a change on " + stored.UpdatedAt.UTC().Format("2 January 2006") + "."}
	status := "Active"
	if !isActive(stored.Resource) {
		status = "Deactivated"
	}
	card.Facts = []users.Fact{{Label: "Status there", Value: status}}
	for _, shown := range [][2]string{
		{"externalId", "ID there"}, {"title", "Title"}, {"department", "Department"}, {"employeeNumber", "Employee number"},
	} {
		if value := stored.Resource.Text(shown[0]); value != "" {
			card.Facts = append(card.Facts, users.Fact{Label: shown[1], Value: value})
		}
	}
	return card, nil
}

// Export returns all that a user's directory has sent of them.
func Export(ctx context.Context, user *users.User) (any, error) {
	stored, err := ownerOf(ctx, user.ID)
	if stored == nil {
		return nil, err
	}
	return resource.User().Encode(stored.Resource, resource.Selection{}), nil
}
