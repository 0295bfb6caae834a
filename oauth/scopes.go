package oauth

import (
	"realmgate/oauth/clients"
	"realmgate/oauth/grants"
)

const (
	scopeOpenID  = "openid"
	scopeProfile = "profile"
	scopeEmail   = "email"
	scopePhone   = "phone"
	scopeAddress = "address"
	scopeRoles   = "roles"
	scopeGroups  = "groups"
	scopeOffline = grants.OfflineScope
)

func isStandardScope(name string) bool { return clients.DescribeScope(name) != "" }
