package saml

import (
	"context"
	"slices"
	"time"

	"realmgate/internal/storedjson"
	"realmgate/rbac"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

// NameIDFormat is the kind of name under which an app knows a person.
type NameIDFormat string

// The formats.
const (
	Persistent  NameIDFormat = "persistent"
	Email       NameIDFormat = "email"
	Unspecified NameIDFormat = "unspecified"
	Transient   NameIDFormat = "transient"
)

// FormatRule says what a request gets that asks for another NameID format than the app's.
type FormatRule string

// The rules.
const (
	RefuseOthers FormatRule = "refuse"
	AllowOthers  FormatRule = "allow"
	IgnoreOthers FormatRule = "ignore"
)

// Binding is how a browser carries a message.
type Binding string

// The bindings.
const (
	Redirect Binding = "redirect"
	Post     Binding = "post"
)

// Cipher encrypts assertions.
type Cipher string

// The ciphers.
const (
	NoEncryption Cipher = "off"
	AES256GCM    Cipher = "aes256-gcm"
	AES128GCM    Cipher = "aes128-gcm"
	AES256CBC    Cipher = "aes256-cbc"
	AES128CBC    Cipher = "aes128-cbc"
)

// Source is where an attribute's values come from.
type Source string

// The sources.
const (
	FromUser   Source = "user"
	FromGroups Source = "groups"
	FromRoles  Source = "roles"
	FromText   Source = "text"
)

// NameFormat is how an attribute's name is to be read.
type NameFormat string

// The name formats.
const (
	BasicName       NameFormat = "basic"
	URIName         NameFormat = "uri"
	UnspecifiedName NameFormat = "unspecified"
)

var (
	nameIDFormats = []NameIDFormat{Persistent, Email, Unspecified, Transient}
	formatRules   = []FormatRule{RefuseOthers, AllowOthers, IgnoreOthers}
	bindings      = []Binding{Redirect, Post}
	ciphers       = []Cipher{NoEncryption, AES256GCM, AES128GCM, AES256CBC, AES128CBC}
	sources       = []Source{FromUser, FromGroups, FromRoles, FromText}
	nameFormats   = []NameFormat{BasicName, URIName, UnspecifiedName}
)

// Config is everything about an app that an admin chooses. Start from Defaults.
type Config struct {
	EntityID    string `json:"EntityId" doc:"The issuer of its requests, and the audience of assertions. It can't be changed."`
	Name        string `doc:"Defaults to the entity ID."`
	Description string
	Preset      Preset `doc:"Fills in what was left out when the app was added."`
	IsActive    bool

	ACSURLs    []string `json:"AcsUrls" doc:"The only addresses that get a response. The first is the default."`
	ACSIndexes []int    `json:"AcsIndexes" doc:"The index of each address, for requests that name one. Empty counts from 0."`

	LogoutURL         string `json:"LogoutUrl" doc:"Its single logout service."`
	LogoutResponseURL string `json:"LogoutResponseUrl" doc:"Where answers to its logout requests go, if not there."`
	LogoutBinding     Binding

	Certificates          []string `doc:"Its signing certificates, in PEM. All are trusted, which is how they roll over."`
	RequireSignedRequests bool
	AllowSHA1             bool `json:"AllowSha1" doc:"Accept SHA-1 in its signatures. Ours are always SHA-256."`
	Encryption            Cipher
	EncryptionCertificate string

	NameIDFormat         NameIDFormat `json:"NameIdFormat"`
	NameIDSources        []string     `json:"NameIdSources" doc:"Fields or attributes of the user. The first with a value counts."`
	OtherNameIDFormats   FormatRule   `json:"OtherNameIdFormats" doc:"What a request for another format gets."`
	Attributes           []Attribute
	RequireVerifiedEmail bool `doc:"Send no address that is not verified. An app takes any as proven."`

	AllowedGroups       []string `doc:"Only their members can sign in. Empty lets everybody."`
	RequireSecondFactor bool

	InLauncher bool   `doc:"Show it in the launcher. Without StartUrl that sends a response which the app has not asked for."`
	StartURL   string `json:"StartUrl" doc:"Where the launcher sends people, for an app that must start the sign-in itself."`
	RelayState string `doc:"Sent with a response from the launcher."`
}

// Attribute adds values to assertions. Several with one name make one attribute.
type Attribute struct {
	Name         string
	FriendlyName string
	NameFormat   NameFormat `doc:"Defaults to uri for a name with a colon, and else to basic."`
	From         Source     `doc:"Defaults to user."`
	// Value is a field or attribute of the user, or the text. For groups and roles it is a prefix, which selects and is cut off.
	Value   string   `doc:"Id, UserName, Email, Firstname, Lastname, FullName or an attribute; the text; or a prefix of groups or roles."`
	Only    []string `doc:"Send only these of the groups or roles."`
	IfGroup string   `doc:"Send it only for the members of this group."`
}

// Defaults returns the options of an app about which nothing was said. Saving fills in the empty ones.
func Defaults() Config { return Config{IsActive: true, InLauncher: true} }

// App is a registered service provider.
type App struct {
	ID string `json:"Id"`
	Config
	CreatedAt time.Time
	UpdatedAt time.Time
}

// appRow is a stored app. Its Config names groups by ID, so that a rename keeps
// a rule, and a new group of an old name gains nothing.
type appRow struct {
	storedjson.Origin `gorm:"-"`

	ID       string
	EntityID string
	Name     string
	// Active overrides Config.IsActive: a restore can switch it off.
	Active    bool
	Config    Config `gorm:"serializer:stored"`
	CreatedAt time.Time
	UpdatedAt time.Time `gorm:"autoUpdateTime:false"`
}

func (appRow) TableName() string { return "saml_apps" }

// findApp returns nil if there is none.
func findApp(ctx context.Context, condition, value string) (*appRow, error) {
	var r appRow
	if found := tenancy.DB(ctx).Where(condition, value).Limit(1).Find(&r); found.Error != nil || found.RowsAffected == 0 {
		return nil, found.Error
	}
	return &r, nil
}

// shown leaves the ID of a group that is gone, so that an app whose groups are all gone stays closed.
func (r *appRow) shown(policy *rbac.Policy) App {
	config := r.Config.withGroups(func(_, id string) string {
		if group := policy.Group(id); group != nil {
			return group.Name
		}
		return id
	})
	config.IsActive = r.Active
	return App{ID: r.ID, Config: config, CreatedAt: r.CreatedAt.UTC(), UpdatedAt: r.UpdatedAt.UTC()}
}

// withGroups returns a copy with each mention of a group replaced.
func (c Config) withGroups(replace func(field, group string) string) Config {
	c.AllowedGroups, c.Attributes = slices.Clone(c.AllowedGroups), slices.Clone(c.Attributes)
	for i, group := range c.AllowedGroups {
		c.AllowedGroups[i] = replace("AllowedGroups", group)
	}
	for i, attribute := range c.Attributes {
		if attribute.IfGroup != "" {
			c.Attributes[i].IfGroup = replace("Attributes", attribute.IfGroup)
		}
	}
	return c
}

// admits reports whether the app is open to somebody with this access.
func (r *appRow) admits(access rbac.Access) bool {
	allowed := r.Config.AllowedGroups
	return len(allowed) == 0 || slices.ContainsFunc(allowed, func(id string) bool { return inGroup(access, id) })
}

func inGroup(access rbac.Access, id string) bool {
	return slices.ContainsFunc(access.Groups, func(g *rbac.Group) bool { return g.ID == id })
}

// target names the app as a manifest does.
func (r *appRow) target() audit.Target {
	return audit.Target{Type: "saml_app", ID: r.ID, Name: r.EntityID}
}
