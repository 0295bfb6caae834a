package saml

import "cmp"

// Preset names a product whose settings are known.
type Preset string

const (
	awsAttributes  = "https://aws.amazon.com/SAML/Attributes/"
	awsSessionName = awsAttributes + "RoleSessionName"
)

// product is what a preset fills in, and what it leaves to the admin.
type product struct {
	Preset Preset
	Label  string
	// Needs says what to enter here, and Steps what to do once the app is added.
	Needs string
	Steps []string

	config Config
}

func products() []product {
	return []product{
		{
			Preset: "aws", Label: "AWS IAM", Needs: "Needs nothing else.",
			Steps: []string{
				"In IAM, add an identity provider of the type SAML from our metadata, and roles that trust it.",
				"For each role, add the attribute " + awsAttributes + "Role with the text ROLE_ARN,PROVIDER_ARN, for the group that may take it.",
				"People open AWS from the launcher.",
			},
			config: Config{
				EntityID: "urn:amazon:webservices", ACSURLs: []string{"https://signin.aws.amazon.com/saml"}, NameIDFormat: Persistent,
				Attributes: []Attribute{{Name: awsSessionName, Value: "UserName"}},
			},
		},
		{
			Preset: "slack", Label: "Slack", Needs: "Needs the ACS URL, https://WORKSPACE.slack.com/sso/saml.",
			Steps: []string{"In the workspace's authentication settings, enter our sign-on URL, entity ID and certificate."},
			config: Config{
				EntityID: "https://slack.com", NameIDFormat: Persistent,
				Attributes: []Attribute{
					{Name: "User.Email", Value: "Email"}, {Name: "first_name", Value: "Firstname"}, {Name: "last_name", Value: "Lastname"},
				},
			},
		},
		{
			Preset: "google", Label: "Google Workspace", Needs: "Needs the entity ID and ACS URL of Google's SSO profile.",
			Steps: []string{
				"In the SSO profile, enter our entity ID, sign-on URL and certificate.",
				"Each person's email here must be their primary address at Google, in the same letter case.",
				"For the launcher, set the start address to a page of your Workspace.",
			},
			config: Config{NameIDFormat: Email, Attributes: []Attribute{}},
		},
		{
			Preset: "salesforce", Label: "Salesforce", Needs: "Needs its metadata, or the entity ID and login URL of its single sign-on setting.",
			Steps: []string{
				"Add a single sign-on setting from our metadata.",
				"Each person's email here must be their username or Federation ID there, whichever that setting reads.",
			},
			config: Config{NameIDFormat: Unspecified, NameIDSources: []string{"Email"}, Attributes: []Attribute{}},
		},
	}
}

// productOf returns nil for no preset, or an unknown one.
func productOf(preset Preset) *product {
	for _, p := range products() {
		if p.Preset == preset {
			return &p
		}
	}
	return nil
}

func presets() (all []Preset) {
	for _, p := range products() {
		all = append(all, p.Preset)
	}
	return all
}

// applyPreset fills what is still empty.
func (c *Config) applyPreset() {
	p := productOf(c.Preset)
	if p == nil {
		return
	}
	c.EntityID, c.Name = cmp.Or(c.EntityID, p.config.EntityID), cmp.Or(c.Name, p.Label)
	c.OtherNameIDFormats = cmp.Or(c.OtherNameIDFormats, IgnoreOthers)
	if len(c.ACSURLs) == 0 {
		c.ACSURLs = p.config.ACSURLs
	}
	if c.NameIDFormat == "" {
		if c.NameIDFormat = p.config.NameIDFormat; len(c.NameIDSources) == 0 {
			c.NameIDSources = p.config.NameIDSources
		}
	}
	if c.Attributes == nil {
		c.Attributes = p.config.Attributes
	}
}
