package clients

// Scope is a scope with what it lets an app do, in words for the person who is asked.
type Scope struct{ Name, Description string }

var standardScopes = [...]Scope{
	{"openid", "Know who you are"},
	{"profile", "See your name and profile"},
	{"email", "See your email address"},
	{"phone", "See your phone number"},
	{"address", "See your postal address"},
	{"roles", "See your roles"},
	{"groups", "See your groups"},
	{"offline_access", "Keep its access after you sign out"},
}

// StandardScopes returns the scopes that every realm has.
func StandardScopes() []Scope {
	all := standardScopes
	return all[:]
}

// DescribeScope returns the description of a standard scope, and "" for any other.
func DescribeScope(name string) string {
	for i := range standardScopes {
		if standardScopes[i].Name == name {
			return standardScopes[i].Description
		}
	}
	return ""
}
