package saml

import (
	"context"
	"io"
	"slices"
	"strings"

	"realmgate/internal/problem"
	"realmgate/internal/textfile"
	"realmgate/rbac/routes"
)

// typedMetadata returns the uploaded file in whatever encoding it has, or else what was pasted.
func typedMetadata(v *routes.Visit) (string, error) {
	upload, head, err := v.Request.FormFile("Files")
	if err != nil {
		return strings.TrimSpace(v.Field("MetadataXml")), nil //nolint:nilerr // there is no file
	}
	defer upload.Close()
	return decodeMetadata(textfile.New(head.Filename, upload, head.Size))
}

func decodeMetadata(file *textfile.File) (string, error) {
	decoded, err := file.Decode()
	if err != nil && problem.From(err).CallerFault() {
		return "", badMetadata("The file is not text in UTF-8, UTF-16 or Windows-1252. Give the app's metadata, which is XML.")
	} else if err != nil {
		return "", err
	}
	content, err := io.ReadAll(io.LimitReader(decoded.Reader(), maxMetadataBytes+1))
	if err == nil && len(content) == 0 {
		err = badMetadata("The file is empty.")
	}
	return string(content), err
}

func (s *Service) submitNew(ctx context.Context, v *routes.Visit) error {
	metadata, err := typedMetadata(v)
	if err != nil {
		return err
	}
	in := newApp{EntityID: v.Field("EntityId"), Preset: Preset(v.Field("Preset")), Change: Change{MetadataXML: &metadata}}
	if name := strings.TrimSpace(v.Field("Name")); name != "" {
		in.Name = &name
	}
	if addresses := v.List("AcsUrls"); len(addresses) > 0 {
		in.ACSURLs = &addresses
	}
	app, err := s.add(ctx, in)
	return v.Finish(err, appsPage+"/"+app.ID, "The app is added. Give it the values on this page.")
}

func (s *Service) change(ctx context.Context, v *routes.Visit, tab, message string, edit func(*Config) error) error {
	app, err := s.Update(ctx, v.Param("id"), edit)
	return v.Finish(err, appsPage+"/"+app.ID+tab, message)
}

func (s *Service) submitMetadata(ctx context.Context, v *routes.Visit) error {
	metadata, err := typedMetadata(v)
	if err != nil {
		return err
	}
	return s.change(ctx, v, "", "The app's addresses and certificates are replaced.",
		func(c *Config) error { return c.readMetadata(metadata) })
}

func (s *Service) submitSettings(ctx context.Context, v *routes.Visit) error {
	field := func(name string) *string { return new(v.Field(name)) }
	checked := func(name string) *bool { return new(v.Checked(name)) }
	return s.change(ctx, v, "/settings", "The app is saved.", Change{
		Name: field("Name"), Description: field("Description"), IsActive: checked("IsActive"), ACSURLs: new(v.List("AcsUrls")),
		LogoutURL: field("LogoutUrl"), LogoutResponseURL: field("LogoutResponseUrl"), LogoutBinding: new(Binding(v.Field("LogoutBinding"))),
		Certificates: &[]string{v.Field("Certificates")}, RequireSignedRequests: checked("RequireSignedRequests"),
		AllowSHA1:  checked("AllowSha1"),
		Encryption: new(Cipher(v.Field("Encryption"))), EncryptionCertificate: field("EncryptionCertificate"),
		AllowedGroups: new(v.List("AllowedGroups")), RequireSecondFactor: checked("RequireSecondFactor"),
		InLauncher: checked("InLauncher"), StartURL: field("StartUrl"), RelayState: field("RelayState"),
	}.applyTo)
}

func (s *Service) submitNameID(ctx context.Context, v *routes.Visit) error {
	return s.change(ctx, v, "/attributes", "The NameID is saved.", Change{
		NameIDFormat: new(NameIDFormat(v.Field("NameIdFormat"))), NameIDSources: new(v.List("NameIdSources")),
		OtherNameIDFormats: new(FormatRule(v.Field("OtherNameIdFormats"))), RequireVerifiedEmail: new(v.Checked("RequireVerifiedEmail")),
	}.applyTo)
}

func (s *Service) submitAttribute(ctx context.Context, v *routes.Visit) error {
	added := Attribute{
		Name: v.Field("Name"), FriendlyName: v.Field("FriendlyName"), NameFormat: NameFormat(v.Field("NameFormat")),
		From: Source(v.Field("From")), Value: v.Field("Value"), Only: v.List("Only"), IfGroup: v.Field("IfGroup"),
	}
	return s.change(ctx, v, "/attributes", "The attribute is added.", func(c *Config) error {
		err := added.check() // on its own, so that an error points at the form's field
		c.Attributes = append(c.Attributes, added)
		return err
	})
}

// submitRemoval goes by what the row showed, since its position may be another's by now.
func (s *Service) submitRemoval(ctx context.Context, v *routes.Visit) error {
	return s.change(ctx, v, "/attributes", "The attribute is removed.", func(c *Config) error {
		at := slices.IndexFunc(c.Attributes, func(a Attribute) bool {
			return a.Name == v.Field("Attribute") && string(a.From) == v.Field("Source") && a.Value == v.Field("Of") && a.IfGroup == v.Field("Group")
		})
		if at < 0 {
			return problem.Conflict("SamlApp.NoAttribute", "That attribute has been removed already.")
		}
		c.Attributes = slices.Delete(c.Attributes, at, at+1)
		return nil
	})
}

func (s *Service) submitDeletion(ctx context.Context, v *routes.Visit) error {
	return v.Finish(s.Delete(ctx, v.Param("id")), appsPage, "The app is deleted.")
}
