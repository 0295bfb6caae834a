package federation

import (
	"cmp"
	"context"
	"strings"

	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/realms/federation/internal/connector"
	"realmgate/realms/federation/internal/ldap"
	"realmgate/tenancy"
)

const (
	maxLDAPTextLength     = 1000
	maxCertificatesLength = 32 << 10
)

// LDAPSettings say where a directory is and who in it may sign in.
type LDAPSettings ldap.Settings

// LDAPInput changes the fields of LDAPSettings that are set.
type LDAPInput struct {
	URL            *string `json:"Url"`
	CACertificate  *string `json:"CaCertificate"`
	BindDN         *string `json:"BindDn"`
	BindPassword   *string `doc:"Write-only, and stored as the ClientSecret. Send it again when Url or CaCertificate changes."`
	BaseDN         *string `json:"BaseDn"`
	UserFilter     *string
	LoginAttribute *string
	IDAttribute    *string `json:"IdAttribute"`
	GroupBaseDN    *string `json:"GroupBaseDn"`
	SyncMinutes    *int
}

type ldapProtocol struct{ *Service }

// configure names the issuer once, so that links outlast a move to another server.
func (l ldapProtocol) configure(_ context.Context, p, before *record, in ProviderInput) error {
	settings := patched(p.Connection.LDAP, in.LDAP)
	p.Connection.LDAP, p.ClientID, p.Scopes, p.EndUpstreamSession = settings, "", nil, false
	check := func(field string, value *string, check func(string) error) error {
		if err := text.Line("Ldap."+field, field, value, maxLDAPTextLength); err != nil {
			return err
		}
		if err := check(*value); err != nil {
			return invalid("Ldap."+field, "%s can't be used: %v.", field, err)
		}
		return nil
	}
	checkURL := func(address string) error {
		if before != nil && before.Connection.LDAP != nil && address == before.Connection.LDAP.URL {
			return nil // so that it can be turned off after its network was closed
		}
		return ldap.CheckURL(l.Outbound, address)
	}
	err := problem.Join(
		check("Url", &settings.URL, checkURL), settings.cleanCertificate(), settings.checkSchedule(),
		text.Line("Ldap.BindDn", "BindDn", &settings.BindDN, maxLDAPTextLength), // Active Directory also takes name@domain
		cmp.Or(text.RequiredLine("Ldap.BaseDn", "BaseDn", &settings.BaseDN, maxLDAPTextLength), check("BaseDn", &settings.BaseDN, ldap.CheckDN)),
		check("GroupBaseDn", &settings.GroupBaseDN, ldap.CheckDN), check("UserFilter", &settings.UserFilter, ldap.CheckFilter),
		check("LoginAttribute", &settings.LoginAttribute, ldap.CheckAttribute), check("IdAttribute", &settings.IDAttribute, ldap.CheckAttribute))
	if p.Issuer = text.Clean(p.Issuer); p.Issuer == "" {
		p.Issuer = text.Clip(strings.TrimSuffix(settings.URL, "/")+"/"+settings.BaseDN, maxValueLength)
	}
	if err == nil && !strings.HasPrefix(p.Issuer, "ldap") {
		err = invalid("Issuer", "The issuer of a directory starts with ldap. Leave it out to have one made from Url and BaseDn.")
	}
	return cmp.Or(err, text.Line("Issuer", "Issuer", &p.Issuer, maxValueLength))
}

func (s *LDAPSettings) cleanCertificate() error {
	s.CACertificate = strings.ReplaceAll(strings.TrimSpace(s.CACertificate), "\r\n", "\n")
	if len(s.CACertificate) > maxCertificatesLength || !text.Storable(s.CACertificate) {
		return invalid("Ldap.CaCertificate", "CaCertificate must be text of at most %d KiB.", maxCertificatesLength>>10)
	}
	if err := ldap.CheckCertificates(s.CACertificate); err != nil {
		return invalid("Ldap.CaCertificate", "CaCertificate can't be used: %v.", err)
	}
	return nil
}

func (s *LDAPSettings) checkSchedule() error {
	if s.SyncMinutes != 0 && (s.SyncMinutes < minSyncMinutes || s.SyncMinutes > maxSyncMinutes) {
		return invalid("Ldap.SyncMinutes", "SyncMinutes must be from %d to %d, or 0 for no schedule.", minSyncMinutes, maxSyncMinutes)
	}
	return nil
}

func (ldapProtocol) secretGoesTo(p *record) string {
	settings := cmp.Or(p.Connection.LDAP, &LDAPSettings{})
	return settings.URL + " " + settings.CACertificate
}

func (ldapProtocol) addressField() string { return "Ldap.Url" }

func (l ldapProtocol) open(ctx context.Context, p *record) (connector.Connector, error) {
	return l.connector(ctx, p)
}

func (l ldapProtocol) connector(ctx context.Context, p *record) (ldap.Connector, error) {
	password, err := p.secret(ctx)
	return ldap.Connector{
		Settings: ldap.Settings(*cmp.Or(p.Connection.LDAP, &LDAPSettings{})), BindPassword: password,
		Claims: p.claims(), Guard: l.Outbound, Now: tenancy.Now(ctx),
	}, err
}
