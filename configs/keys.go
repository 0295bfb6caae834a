package configs

import (
	"encoding/base64"
	"errors"
	"fmt"
	"net"
	"net/mail"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"realmgate/internal/dbpool"
	"realmgate/internal/hostname"
	"realmgate/internal/libcrypto"
	"realmgate/internal/mailer"
	"realmgate/internal/seal"
)

// key is one setting. A secret one also has a _FILE form, and its parser must
// not quote the value.
type key struct {
	name   string
	secret bool
	parse  func(s *Settings, value string) error
}

var dbPrefixPattern = regexp.MustCompile(`^[a-z][a-z0-9_]{0,19}$`)

var keys = append([]key{
	{name: "ENV", parse: func(s *Settings, v string) error {
		s.Production = strings.EqualFold(v, "production")
		return oneOf(v, "development", "production")
	}},
	{name: "LISTEN", parse: func(s *Settings, v string) error {
		s.Listen = v
		return checkListenAddress(v)
	}},
	{name: "OPS_LISTEN", parse: func(s *Settings, v string) error {
		if strings.EqualFold(v, "off") {
			return nil
		}
		s.OpsListen = v
		return checkListenAddress(v)
	}},
	{name: "DATA_DIR", parse: func(s *Settings, v string) error {
		s.DataDir = v
		return nil
	}},
	{name: "DATABASE_URL", secret: true, parse: func(s *Settings, v string) error {
		s.DatabaseURL = v
		_, err := dbpool.NewPostgres(v)
		return err
	}},
	{name: "DATABASE_SERVERS", secret: true, parse: func(s *Settings, v string) (err error) {
		s.DatabaseServers, err = parseServers(v)
		return err
	}},
	{name: "DB_TIMEOUT", parse: func(s *Settings, v string) (err error) {
		if s.DBTimeout, err = time.ParseDuration(v); err != nil || s.DBTimeout < 100*time.Millisecond || s.DBTimeout > 10*time.Minute {
			return fmt.Errorf("%q is not a duration from 100ms to 10m, such as 5s", v)
		}
		return nil
	}},
	{name: "DB_MAX_CONNS", parse: func(s *Settings, v string) (err error) {
		if s.DBMaxConnsAuto = strings.EqualFold(v, "auto"); s.DBMaxConnsAuto {
			return nil
		}
		if s.DBMaxConns, err = number(v, 3, 10000); err != nil {
			return fmt.Errorf("%w, or auto", err)
		}
		return nil
	}},
	{name: "DEFAULT_QUOTAS", parse: func(s *Settings, v string) (err error) {
		s.DefaultQuotas, err = parseQuotas(v)
		return err
	}},
	{name: "DB_PREFIX", parse: func(s *Settings, v string) error {
		if s.DBPrefix = v; !dbPrefixPattern.MatchString(v) {
			return fmt.Errorf("%q must be a letter followed by up to 19 letters, digits or underscores, in lower case", v)
		}
		return nil
	}},
	{name: "REGISTRY_GRACE", parse: func(s *Settings, v string) (err error) {
		if s.RegistryGrace, err = time.ParseDuration(v); err != nil || s.RegistryGrace < 0 || s.RegistryGrace > 24*time.Hour {
			return fmt.Errorf("%q is not a duration from 0s to 24h, such as 1m", v)
		}
		return nil
	}},
	{name: "MASTER_KEY", secret: true, parse: func(s *Settings, v string) (err error) {
		s.MasterKey, err = parseKey(v)
		return err
	}},
	{name: "PREVIOUS_MASTER_KEY", secret: true, parse: func(s *Settings, v string) (err error) {
		s.PreviousMasterKey, err = parseKey(v)
		return err
	}},
	{name: "TLS_CERT_FILE", parse: func(s *Settings, v string) error {
		s.TLSCertFile = v
		return nil
	}},
	{name: "TLS_KEY_FILE", parse: func(s *Settings, v string) error {
		s.TLSKeyFile = v
		return nil
	}},
	{name: "PUBLIC_SCHEME", parse: func(s *Settings, v string) error {
		s.Public.Scheme = strings.ToLower(v)
		return oneOf(v, "http", "https")
	}},
	{name: "PUBLIC_PORT", parse: func(s *Settings, v string) (err error) {
		s.Public.Port, err = number(v, 1, 65535)
		return err
	}},
	{name: "BASE_DOMAIN", parse: func(s *Settings, v string) (err error) {
		if s.BaseDomain, err = hostname.Normalize(v); err != nil {
			return fmt.Errorf("%q is not a domain: %w", v, err)
		}
		if net.ParseIP(s.BaseDomain) != nil {
			return fmt.Errorf("%q is an address, which can't have subdomains", v)
		}
		return nil
	}},
	{name: "TRUSTED_PROXIES", parse: func(s *Settings, v string) (err error) {
		s.TrustedProxies, err = parsePrefixes(v)
		return err
	}},
	{name: "OUTBOUND_ALLOW", parse: func(s *Settings, v string) (err error) {
		s.OutboundAllow, err = parsePrefixes(v)
		return err
	}},
	{name: "CONTROL_TOKEN", secret: true, parse: func(s *Settings, v string) error {
		s.ControlToken = v
		return checkToken(v)
	}},
	{name: "SMTP_URL", secret: true, parse: func(s *Settings, v string) (err error) {
		s.SMTP, err = mailer.ParseURL(v)
		return err
	}},
	{name: "MAIL_FROM", parse: func(s *Settings, v string) (err error) {
		if s.MailFrom, err = mail.ParseAddress(v); err != nil {
			return fmt.Errorf("%q is not an address like id@example.com or Example <id@example.com>", v)
		}
		return nil
	}},
	{name: "LOG_LEVEL", parse: func(s *Settings, v string) error {
		if err := oneOf(v, "debug", "info", "warn", "error"); err != nil {
			return err
		}
		return s.LogLevel.UnmarshalText([]byte(v))
	}},
	{name: "LOG_FORMAT", parse: func(s *Settings, v string) error {
		s.LogJSON = strings.EqualFold(v, "json")
		return oneOf(v, "text", "json")
	}},
	{name: "SIGNER", parse: func(s *Settings, v string) error {
		s.Signer = libcrypto.Mode(strings.ToLower(v))
		return oneOf(v, string(libcrypto.Auto), string(libcrypto.Go), string(libcrypto.Library))
	}},
}, slices.Concat(backupKeys, domainKeys, mailKeys)...)

func oneOf(value string, allowed ...string) error {
	if !slices.Contains(allowed, strings.ToLower(value)) {
		return fmt.Errorf("%q is not one of: %s", value, strings.Join(allowed, ", "))
	}
	return nil
}

func number(value string, low, high int) (int, error) {
	n, err := strconv.Atoi(value)
	if err != nil || n < low || n > high {
		return 0, fmt.Errorf("%q is not a whole number from %d to %d", value, low, high)
	}
	return n, nil
}

func checkListenAddress(value string) error {
	_, port, err := net.SplitHostPort(value)
	if err != nil {
		return fmt.Errorf("%q is not an address like 127.0.0.1:8080 or :8080", value)
	}
	_, err = number(port, 0, 65535)
	return err
}

// checkToken accepts what an Authorization header can carry unchanged.
func checkToken(value string) error {
	const minLength = 32
	if len(value) < minLength || strings.ContainsFunc(value, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return fmt.Errorf("expected %d or more ASCII characters without spaces; make them with: openssl rand -hex 32", minLength)
	}
	return nil
}

func parseKey(value string) (*seal.Key, error) {
	unpadded := strings.NewReplacer("-", "+", "_", "/").Replace(strings.TrimRight(value, "="))
	raw, err := base64.RawStdEncoding.DecodeString(unpadded)
	if err != nil || len(raw) != seal.KeySize {
		return nil, errors.New("expected 32 bytes in base64; make them with: openssl rand -base64 32")
	}
	return (*seal.Key)(raw), nil
}

func parsePrefixes(value string) ([]netip.Prefix, error) {
	var prefixes []netip.Prefix
	for entry := range strings.FieldsSeq(strings.ReplaceAll(value, ",", " ")) {
		prefix, err := netip.ParsePrefix(entry)
		if addr, addrErr := netip.ParseAddr(entry); addrErr == nil {
			prefix, err = addr.Prefix(addr.BitLen())
		}
		if err != nil {
			return nil, fmt.Errorf("%q is not an address or a range like 192.0.2.0/24", entry)
		}
		prefixes = append(prefixes, prefix.Masked())
	}
	return prefixes, nil
}
