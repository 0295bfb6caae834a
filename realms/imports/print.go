package imports

import (
	"cmp"
	"fmt"
	"io"
	"strings"
	"unicode"
)

// Print writes the report for a terminal.
func (r *Report) Print(w io.Writer) error {
	var out strings.Builder
	line := func(format string, args ...any) { out.WriteString(Printable(fmt.Sprintf(format, args...)) + "\n") }
	if r.Layout != nil && r.DryRun {
		for _, column := range r.Layout.Columns {
			line("column %s: %s", column.Heading, strings.TrimSpace(column.Meaning+" "+column.Attribute))
		}
	}
	for _, change := range r.Changes {
		line("%s %s %s", map[Action]string{Create: "+", Update: "~", Delete: "-"}[change.Action], change.Kind, change.Name)
		for _, field := range change.Fields {
			line("    %s: %s -> %s", field.Field, cmp.Or(string(field.Before), "(none)"), cmp.Or(string(field.After), "(none)"))
		}
	}
	if r.MoreChanges > 0 {
		line("and %d more", r.MoreChanges)
	}
	for _, note := range r.Notes {
		line("\n%s: %s %s", map[Effect]string{Altered: "CHANGED", LeftOut: "LEFT OUT"}[note.Effect], note.Kind, strings.Join(note.Names, ", "))
		line("    %s", note.Detail)
		line("    %s", note.Advice)
	}
	for _, warning := range r.Warnings {
		line("\nWARNING: %s", warning)
	}
	for _, secret := range r.Secrets {
		line("\nThe secret of client %s, shown only now: %s", secret.ClientID, secret.ClientSecret)
	}
	if out.Len() > 0 {
		line("")
	}
	for _, total := range r.Totals {
		line("%s: %s", total.Kind, total.Counts)
	}
	switch {
	case r.Count() == 0:
		line("Nothing to change.")
	case r.DryRun:
		line("This was a dry run. Nothing was changed.")
	}
	_, err := io.WriteString(w, out.String())
	return err
}

// Print writes the report for a terminal, and the invite after it.
func (r *RealmReport) Print(w io.Writer) error {
	err := r.Report.Print(w)
	if invite := r.InitialAdminInvite; err == nil && invite != nil {
		_, err = fmt.Fprintf(w, "\nThis link makes %s an admin. It works once: %s\n", invite.Email, invite.MagicLinkURL)
	}
	return err
}

// Printable keeps text from a file from moving a terminal's cursor or forging a
// line. Only a line break at the very start stays.
func Printable(s string) string {
	rest := strings.TrimPrefix(s, "\n")
	return s[:len(s)-len(rest)] + strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return unicode.ReplacementChar
		}
		return r
	}, rest)
}
