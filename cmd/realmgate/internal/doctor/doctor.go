// Package doctor checks a deployment from where a command stands: its settings, master
// key, database servers, clock, registry, mail and backups. It creates no deployment,
// upgrades no schema and mends nothing, so it is safe to run at any time.
package doctor

import (
	"context"
	"fmt"
	"log/slog"

	"realmgate/configs"
	"realmgate/internal/libcrypto"
)

// Status is how much a finding matters.
type Status string

// A warning is something to know. A fault harms the deployment now, or when it is next needed.
const (
	OK      Status = "ok"
	Warning Status = "warning"
	Fault   Status = "fault"
)

// Finding is the result of one check.
type Finding struct {
	Check  string
	Status Status
	Detail string
	// Fix says what to do, for all but OK.
	Fix string `json:",omitempty"`
}

type examination struct {
	settings configs.Settings
	log      *slog.Logger
	findings []Finding
}

func (e *examination) ok(check, format string, args ...any) {
	e.findings = append(e.findings, Finding{Check: check, Status: OK, Detail: fmt.Sprintf(format, args...)})
}

func (e *examination) warn(check, detail, fix string) {
	e.findings = append(e.findings, Finding{check, Warning, detail, fix})
}

func (e *examination) fault(check, detail, fix string) {
	e.findings = append(e.findings, Finding{check, Fault, detail, fix})
}

// Examine runs every check that the earlier ones leave possible.
func Examine(ctx context.Context, configPath string, environ []string) []Finding {
	e := &examination{log: slog.New(slog.DiscardHandler)}
	var err error
	if e.settings, err = configs.Load(configPath, environ); err != nil {
		e.fault("settings", err.Error(), "Correct them; nothing else can be checked until then.")
		return e.findings
	}
	e.checkSettings()
	e.checkSigner()
	hasKey := e.checkMasterKey()
	listed := e.checkServers(ctx) && hasKey && e.checkRegistry(ctx)
	e.checkMail(ctx)
	e.checkBackups(ctx, listed)
	return e.findings
}

func (e *examination) checkSigner() {
	const check = "signer"
	switch signer, err := libcrypto.Choose(e.settings.Signer); {
	case err != nil:
		e.fault(check, err.Error(), "Install OpenSSL 3 and use the binary that is not static, or unset REALMGATE_SIGNER.")
	case signer.Reason != nil:
		e.ok(check, "Go signs, at about half the rate of libcrypto: %v.", signer.Reason)
	default:
		e.ok(check, "RS256 tokens are signed by %s.", signer.Name)
	}
}
