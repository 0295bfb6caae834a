package userlist

import (
	"encoding/hex"
	"slices"
	"strings"
	"unicode/utf8"

	"realmgate/internal/sheet"
	"realmgate/internal/text"
)

// system is a product whose exports have habits of their own.
type system struct {
	name string
	// marks are headings, in lower case, of which one gives it away.
	marks []string
	// ignores are the keys of headings that mean something else there.
	ignores []string
	// decode undoes its escaping of a value.
	decode func(string) string
	// skips says why a row is no person's account, or returns "".
	skips func(sheet.Row) string
}

const firebase = "Firebase"

// systems are in the order of trying: Entra's lists have some of Active Directory's headings.
func systems() []system {
	return []system{
		{name: "Microsoft 365", marks: []string{"block credential"}},
		{name: "Microsoft Entra", marks: []string{"accountenabled", "user name [userprincipalname] required"}, skips: entraExample},
		{
			name: "Active Directory", marks: []string{"samaccountname", "useraccountcontrol", "distinguishedname"},
			ignores: []string{"uid"}, decode: decodeDirectory, skips: notAPerson,
		},
		// Google's list has **** for each password, and Firebase's hashes need a key of its project.
		{
			name: "Google Workspace", marks: []string{"email address [required]", "status [read only]", "orgunitpath"},
			ignores: []string{"password"},
		},
		{name: firebase, marks: []string{"localid"}, ignores: []string{"passwordhash"}},
		{name: "Okta", marks: []string{"profile.login", "user.login", "statuschanged", "authentication source"}},
		{name: "Auth0", marks: []string{"user_metadata", "app_metadata", "logins_count", "identities"}},
	}
}

// systemOf returns the zero system for a list that none of them wrote.
func systemOf(headings []string) system {
	for _, s := range systems() {
		if slices.ContainsFunc(headings, func(heading string) bool { return slices.Contains(s.marks, text.Fold(heading)) }) {
			return s
		}
	}
	return system{}
}

// entraExample finds the row that Entra's template comes with.
func entraExample(row sheet.Row) string {
	if len(row.Cells) > 0 && strings.HasPrefix(row.Cells[0].Text, "Example:") {
		return "It is the template's example."
	}
	return ""
}

// notAPerson finds the computers, groups and containers that csvde exports beside the users.
func notAPerson(row sheet.Row) string {
	for _, cell := range row.Cells {
		if !strings.EqualFold(cell.Heading, "objectClass") || cell.Text == "" {
			continue
		}
		classes := sheet.Cell{Text: text.Fold(cell.Text)}.List()
		isUser := slices.Contains(classes, "user") || slices.Contains(classes, "inetorgperson")
		if !isUser || slices.Contains(classes, "computer") {
			return "It is a computer, a group or another object that is no user."
		}
	}
	return ""
}

// decodeDirectory reads what csvde writes as X'hex' because it is not ASCII, in a value or in each of a list.
func decodeDirectory(value string) string {
	if !strings.Contains(value, "X'") {
		return value
	}
	items := strings.Split(value, ";")
	for i, item := range items {
		digits, ok := strings.CutPrefix(item, "X'")
		decoded, err := hex.DecodeString(strings.TrimSuffix(digits, "'"))
		if ok && err == nil && utf8.Valid(decoded) && text.Storable(string(decoded)) {
			items[i] = text.Clean(string(decoded))
		}
	}
	return strings.Join(items, ";")
}

// isPlaceholder finds what PowerShell's Export-Csv writes in place of a list: the name of its type.
func isPlaceholder(value string) bool {
	return strings.HasPrefix(value, "Microsoft.ActiveDirectory.Management.") || strings.HasPrefix(value, "System.Collections.") ||
		value == "System.Object[]" || value == "System.String[]"
}

// firebaseHeadings names the columns of the CSV from "firebase auth:export", which has no header row.
func firebaseHeadings(first []string) []string {
	const least, verified = 26, 2
	if len(first) < least || first[0] == "" || (first[verified] != "true" && first[verified] != "false") {
		return nil
	}
	headings := []string{"localId", "email", "emailVerified", "passwordHash", "salt", "displayName", "photoUrl"}
	for _, provider := range []string{"Google", "Facebook", "Twitter", "GitHub"} {
		for _, part := range []string{"ID", "address", "profile name", "photo"} {
			headings = append(headings, provider+" "+part)
		}
	}
	return append(headings, "createdAt", "lastSignedInAt", "phoneNumber", "disabled", "customAttributes")
}
