// Package configs reads the settings of a deployment from the environment and
// an optional YAML file. The folder also holds sample files.
package configs

import (
	"errors"
	"log/slog"
	"net"
	"net/mail"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"realmgate/internal/libcrypto"
	"realmgate/internal/mailer"
	"realmgate/internal/seal"
)

// Settings are the checked settings of a deployment.
type Settings struct {
	Production        bool
	Listen            string
	OpsListen         string // empty when off
	DataDir           string
	DatabaseURL       string
	DatabaseServers   []DatabaseServer
	DBMaxConns        int
	DBMaxConnsAuto    bool          // DBMaxConns then holds only until the server has been asked
	DBTimeout         time.Duration // zero for the pool's default
	DBPrefix          string
	RegistryGrace     time.Duration // how long a node serves from its last copy of the registry
	Backup            Backup
	DefaultQuotas     Quotas
	MasterKey         *seal.Key // nil until EnsureMasterKey in development
	PreviousMasterKey *seal.Key
	MasterKeyPath     string // set when the master key is the generated one
	TLSCertFile       string // empty when the listener speaks plain HTTP
	TLSKeyFile        string
	Public            Public
	BaseDomain        string
	OwnDomains        OwnDomains
	DNSResolver       string // empty for the system's
	TrustedProxies    []netip.Prefix
	OutboundAllow     []netip.Prefix // private ranges that tenant-chosen addresses may reach
	ControlToken      string         // empty when there is no break-glass token
	SMTP              *mailer.SMTP
	MailFrom          *mail.Address
	Signer            libcrypto.Mode
	LogLevel          slog.Level
	LogJSON           bool
}

// Public is how browsers reach the deployment.
type Public struct {
	Scheme string
	Port   int
}

// HTTPS reports whether the public scheme is https.
func (p Public) HTTPS() bool { return p.Scheme == "https" }

// Origin returns the public URL of a canonical host, without a path.
func (p Public) Origin(host string) string {
	if strings.Contains(host, ":") {
		host = "[" + host + "]"
	}
	if (p.HTTPS() && p.Port == 443) || (!p.HTTPS() && p.Port == 80) {
		return p.Scheme + "://" + host
	}
	return p.Scheme + "://" + host + ":" + strconv.Itoa(p.Port)
}

func defaults() Settings {
	return Settings{
		Listen: "127.0.0.1:8080", DataDir: "./data", DBMaxConns: 50, DBPrefix: "rg_", BaseDomain: "localhost",
		RegistryGrace: time.Minute, Backup: Backup{Every: 24 * time.Hour, Keep: 14},
	}
}

// complete fills the defaults that depend on other settings, and refuses
// combinations that are unsafe in production.
func (s *Settings) complete() error {
	fallback := Public{Scheme: "https", Port: 443}
	if !s.Production {
		_, port, _ := net.SplitHostPort(s.Listen)
		fallback.Port, _ = strconv.Atoi(port)
		if s.TLSCertFile == "" {
			fallback.Scheme = "http"
		}
	}
	if s.Public.Scheme == "" {
		s.Public.Scheme = fallback.Scheme
	}
	if s.Public.Port == 0 {
		s.Public.Port = fallback.Port
	}
	errs := []error{s.Backup.check(), checkMailOAuth(s.SMTP)}
	if len(s.DatabaseServers) > 0 && s.DatabaseURL == "" {
		errs = append(errs, errors.New("REALMGATE_DATABASE_SERVERS needs REALMGATE_DATABASE_URL, since the registry must be on PostgreSQL too"))
	}
	if (s.TLSCertFile == "") != (s.TLSKeyFile == "") {
		errs = append(errs, errors.New("REALMGATE_TLS_CERT_FILE and REALMGATE_TLS_KEY_FILE go together"))
	}
	if !s.Production {
		return errors.Join(errs...)
	}
	if !s.Public.HTTPS() {
		errs = append(errs, errors.New("REALMGATE_PUBLIC_SCHEME must be https in production"))
	}
	if s.MasterKey == nil {
		errs = append(errs, errors.New("REALMGATE_MASTER_KEY is required in production; make one with: openssl rand -base64 32"))
	}
	return errors.Join(errs...)
}
