package userlist

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"realmgate/internal/problem"
	"realmgate/internal/sheet"
	"realmgate/internal/text"
)

// The flags of userAccountControl that keep somebody out.
const accountDisabled, accountLockedOut = 0x2, 0x10

func isState(name string) bool {
	return name == colActive || name == colDisabled || name == colControl || name == colExpires
}

func among(value, words string) bool {
	word := strings.NewReplacer(" ", "_", "-", "_").Replace(strings.TrimSuffix(text.Fold(value), "."))
	return slices.Contains(strings.Fields(words), word)
}

func truth(value string) (is, certain bool) {
	is = among(value, "true yes y t 1 1.0 on wahr ja vrai oui")
	return is, is || among(value, "false no n f 0 0.0 off falsch nein faux non")
}

// stateWord knows Okta's states by their names in the API and in the console. Somebody who only has to set a password is active.
func stateWord(value string) (active, certain bool) {
	active = among(value, "active enabled allowed provisioned pending_user_action recovery password_reset password_expired")
	return active, active || among(value, "inactive disabled blocked suspended deactivated deprovisioned staged archived deleted "+
		"terminated locked locked_out")
}

// letsIn reads one cell that is not empty.
func (c claim) letsIn(now time.Time) (bool, error) {
	var wrong string
	switch c.name {
	case colControl:
		flags, err := strconv.ParseUint(c.Text, 10, 32)
		if err == nil {
			return flags&(accountDisabled|accountLockedOut) == 0, nil
		}
		wrong = "%q is no number, such as 512 or 514."
	case colExpires:
		if ended, certain := hasPassed(c.Text, now); certain {
			return !ended, nil
		}
		wrong = "%q may or may not have passed. Write it like 2030-01-31."
	default:
		if is, certain := truth(c.Text); certain {
			return is == (c.name == colActive), nil
		}
		if active, certain := stateWord(c.Text); certain {
			return active, nil
		}
		wrong = "%q is neither true nor false, nor a state such as active or suspended."
	}
	return false, problem.Invalid("Request.Invalid", wrong, text.Clip(c.Text, 40)).On(c.heading)
}

// hasPassed reads a date, or the ticks of accountExpires. Day and month can come in
// either order, so a date with slashes is clear only if both readings agree.
func hasPassed(value string, now time.Time) (passed, certain bool) {
	const ticksPerSecond, secondsBefore1970, leastTicks = 10_000_000, 11_644_473_600, 1e17
	if ticks, err := strconv.ParseInt(value, 10, 64); err == nil {
		return ticks != 0 && ticks/ticksPerSecond-secondsBefore1970 <= now.Unix(), ticks == 0 || ticks > leastTicks
	}
	if millis, err := strconv.ParseInt(strings.TrimSuffix(strings.TrimPrefix(value, "/Date("), ")/"), 10, 64); err == nil {
		return millis <= now.UnixMilli(), true
	}
	day, _, _ := strings.Cut(strings.Replace(value, "T", " ", 1), " ")
	var readings []bool
	for _, layout := range []string{time.DateOnly, "1/2/2006", "2/1/2006", "2.1.2006"} {
		if date, err := time.Parse(layout, day); err == nil {
			readings = append(readings, !date.After(now))
		}
	}
	return slices.Contains(readings, true), len(slices.Compact(readings)) == 1
}

// parseState lets any column that keeps the person out win. In a list that somebody
// typed, an Active and a Disabled column that differ are a mistake.
func (l *line) parseState(now time.Time) error {
	var first claim
	affirmed := false
	for _, c := range l.states {
		positive := c.name == colControl || c.name == colActive
		if c.Text == "" {
			// Other systems leave it empty where the exporter may not read it. Google's New Status is for a change only.
			l.stateWithheld = l.stateWithheld || l.foreign && positive && sheet.Key(c.heading) != "newstatus"
			continue
		}
		active, err := c.letsIn(now)
		affirmed = affirmed || active && positive
		switch known := l.patch.IsActive; {
		case err != nil:
			return err
		case active && c.name == colExpires:
		case known != nil && *known != active && !l.foreign && isSwitch(first.name) && isSwitch(c.name) && first.name != c.name:
			return problem.Invalid("Request.Invalid", "This contradicts the column %s.", first.heading).On(c.heading)
		case known == nil || *known:
			l.patch.IsActive, first = &active, c
		}
	}
	if l.stateWithheld && !affirmed && orZero(l.patch.IsActive) { // not being locked out says nothing of being enabled
		l.patch.IsActive = nil
	}
	return nil
}

func isSwitch(name string) bool { return name == colActive || name == colDisabled }

// doubtState is for a row without a state. It refuses, once, a column that looks as
// if it held one, since ignoring it could let in somebody who was shut out.
func doubtState(row int, unclaimed []claim) error {
	for _, c := range unclaimed {
		if c.chosen || c.doubted || c.Text == "" {
			continue
		}
		key := sheet.Key(c.heading)
		active, isWord := stateWord(c.Text)
		_, isTruth := truth(c.Text)
		if hasPart(key, "mfa 2fa 2sv factor sync licen verif passw mail newsletter marketing") ||
			!(isWord && !active || isTruth && hasPart(key, "status activ aktiv enabl disabl lock suspend delet terminat gesperrt")) {
			continue
		}
		c.doubted = true
		return &sheet.RowError{Row: row, Heading: c.heading,
			Detail: "This column may say who can sign in. Give it the meaning IsActive or Disabled, or else Ignore."}
	}
	return nil
}
