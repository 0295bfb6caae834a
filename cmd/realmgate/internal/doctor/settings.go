package doctor

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"time"
)

const renewalMargin = 14 * 24 * time.Hour

func (e *examination) checkSettings() {
	const check = "settings"
	s, before := e.settings, len(e.findings)
	if host, _, _ := net.SplitHostPort(s.Listen); !s.Production && host != "localhost" && !net.ParseIP(host).IsLoopback() {
		e.warn(check, "Development mode listens on "+s.Listen+", beyond this machine.", "Set REALMGATE_ENV=production.")
	}
	if s.Production && s.TLSCertFile == "" && len(s.TrustedProxies) == 0 {
		e.warn(check, "TLS ends at a proxy, but no proxy is trusted, so all callers share one address and its limits.",
			"List the proxy in REALMGATE_TRUSTED_PROXIES.")
	}
	if s.Production && s.BaseDomain == "localhost" {
		e.warn(check, "A realm that is created without domains gets one under localhost.", "Set REALMGATE_BASE_DOMAIN.")
	}
	if s.TLSCertFile != "" {
		e.checkCertificate()
	}
	if len(e.findings) == before {
		e.ok(check, "They are valid.")
	}
}

func (e *examination) checkCertificate() {
	const check, renew = "settings", "Renew it; nodes take up the new files by themselves."
	switch pair, err := tls.LoadX509KeyPair(e.settings.TLSCertFile, e.settings.TLSKeyFile); {
	case err != nil:
		e.fault(check, "The TLS certificate can't be used: "+err.Error(), "Check REALMGATE_TLS_CERT_FILE and REALMGATE_TLS_KEY_FILE.")
	case time.Until(pair.Leaf.NotAfter) < 0:
		e.fault(check, "The TLS certificate expired on "+pair.Leaf.NotAfter.Format(time.DateOnly)+".", renew)
	case time.Until(pair.Leaf.NotAfter) < renewalMargin:
		e.warn(check, "The TLS certificate expires on "+pair.Leaf.NotAfter.Format(time.DateOnly)+".", renew)
	}
}

// checkMasterKey reports whether there is one. Whether it is the right one shows in the registry.
func (e *examination) checkMasterKey() bool {
	const check = "master key"
	if e.settings.PreviousMasterKey != nil {
		e.warn(check, "A previous master key is set.",
			"Run `realmgate recover rotate-master-key` if you have not, then remove REALMGATE_PREVIOUS_MASTER_KEY.")
	}
	if e.settings.MasterKey != nil {
		return true
	}
	path := filepath.Join(e.settings.DataDir, "master.key")
	if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
		e.fault(check, "None is set, and "+path+" does not exist.",
			"Set REALMGATE_MASTER_KEY, or put the file back. For a new deployment, `realmgate serve` makes it.")
		return false
	}
	if err := e.settings.EnsureMasterKey(); err != nil {
		e.fault(check, err.Error(), "Put the file back from your copy, or set REALMGATE_MASTER_KEY.")
		return false
	}
	e.warn(check, "It is the generated one, and no backup can be opened without it.", "Keep a copy of "+path+" on another machine.")
	return true
}

func (e *examination) checkMail(ctx context.Context) {
	const check = "mail"
	server, from := e.settings.SMTP, ""
	if e.settings.MailFrom != nil {
		from = e.settings.MailFrom.Address
	}
	switch {
	case server == nil && e.settings.Production:
		e.warn(check, "There is no mail server, so only realms with one of their own send invites and reset links.", "Set REALMGATE_SMTP_URL.")
	case server == nil:
		e.ok(check, "It is written to %s.", filepath.Join(e.settings.DataDir, "mail"))
	default:
		if err := server.Probe(ctx, from); err != nil {
			e.fault(check, fmt.Sprintf("The server %s takes none: %v", server.Host, err),
				"Check the address, user and password in REALMGATE_SMTP_URL, and that the server allows REALMGATE_MAIL_FROM.")
			return
		}
		e.ok(check, "The server %s accepts us.", server.Host)
	}
}
