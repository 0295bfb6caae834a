package saml

import "slices"

// Change sets the fields that are not nil, which Config describes.
type Change struct {
	MetadataXML *string `json:"MetadataXml" doc:"Replaces addresses and certificates, and is not kept. Other fields override it."`
	Name        *string
	Description *string
	IsActive    *bool

	ACSURLs           *[]string `json:"AcsUrls"`
	ACSIndexes        *[]int    `json:"AcsIndexes"`
	LogoutURL         *string   `json:"LogoutUrl"`
	LogoutResponseURL *string   `json:"LogoutResponseUrl"`
	LogoutBinding     *Binding

	Certificates          *[]string
	RequireSignedRequests *bool
	AllowSHA1             *bool `json:"AllowSha1"`
	Encryption            *Cipher
	EncryptionCertificate *string

	NameIDFormat         *NameIDFormat `json:"NameIdFormat"`
	NameIDSources        *[]string     `json:"NameIdSources"`
	OtherNameIDFormats   *FormatRule   `json:"OtherNameIdFormats"`
	Attributes           *[]Attribute
	RequireVerifiedEmail *bool

	AllowedGroups       *[]string
	RequireSecondFactor *bool
	InLauncher          *bool
	StartURL            *string `json:"StartUrl"`
	RelayState          *string
}

// newApp needs MetadataXml, or EntityId and AcsUrls unless its preset has them.
type newApp struct {
	EntityID string `json:"EntityId" doc:"With MetadataXml, it picks among several apps."`
	Preset   Preset
	Change
}

func (n newApp) config() (Config, error) {
	c := Defaults()
	c.EntityID, c.Preset = n.EntityID, n.Preset
	// What an admin chooses comes before what the metadata wishes.
	set(&c.NameIDFormat, n.NameIDFormat)
	err := n.applyTo(&c)
	return c, err
}

func (ch Change) applyTo(c *Config) error {
	if ch.MetadataXML != nil && *ch.MetadataXML != "" {
		if err := c.readMetadata(*ch.MetadataXML); err != nil {
			return err
		}
	}
	if ch.ACSURLs != nil && !slices.Equal(*ch.ACSURLs, c.ACSURLs) {
		c.ACSURLs, c.ACSIndexes = *ch.ACSURLs, c.indexesFor(*ch.ACSURLs)
	}
	set(&c.Name, ch.Name)
	set(&c.Description, ch.Description)
	set(&c.IsActive, ch.IsActive)
	set(&c.ACSIndexes, ch.ACSIndexes)
	set(&c.LogoutURL, ch.LogoutURL)
	set(&c.LogoutResponseURL, ch.LogoutResponseURL)
	set(&c.LogoutBinding, ch.LogoutBinding)
	set(&c.Certificates, ch.Certificates)
	set(&c.RequireSignedRequests, ch.RequireSignedRequests)
	set(&c.AllowSHA1, ch.AllowSHA1)
	set(&c.Encryption, ch.Encryption)
	set(&c.EncryptionCertificate, ch.EncryptionCertificate)
	set(&c.NameIDFormat, ch.NameIDFormat)
	set(&c.NameIDSources, ch.NameIDSources)
	set(&c.OtherNameIDFormats, ch.OtherNameIDFormats)
	set(&c.Attributes, ch.Attributes)
	set(&c.RequireVerifiedEmail, ch.RequireVerifiedEmail)
	set(&c.AllowedGroups, ch.AllowedGroups)
	set(&c.RequireSecondFactor, ch.RequireSecondFactor)
	set(&c.InLauncher, ch.InLauncher)
	set(&c.StartURL, ch.StartURL)
	set(&c.RelayState, ch.RelayState)
	return nil
}

// indexesFor lets each address that stays keep its index, and numbers new ones after the highest.
func (c *Config) indexesFor(addresses []string) (indexes []int) {
	if len(c.ACSIndexes) == 0 {
		return nil
	}
	next := slices.Max(c.ACSIndexes) + 1
	for _, address := range addresses {
		if at := slices.Index(c.ACSURLs, address); at >= 0 && !slices.Contains(indexes, c.ACSIndexes[at]) {
			indexes = append(indexes, c.ACSIndexes[at])
		} else {
			indexes, next = append(indexes, next), next+1
		}
	}
	return indexes
}

func set[T any](field, value *T) {
	if value != nil {
		*field = *value
	}
}
