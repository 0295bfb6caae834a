package password

import (
	"math"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/trustelem/zxcvbn/frequency"
	"golang.org/x/text/unicode/norm"

	"realmgate/internal/problem"
	"realmgate/internal/text"
)

const (
	minLength      = 12
	maxLength      = 1024
	minClasses     = 3
	minBitsPerChar = 2.0
	// A name shorter than this occurs in too many good passwords to ban it.
	minNameLength = 3
	// The most common passwords stay banned with digits or symbols around them.
	bannedWhenDecorated = 1000
	// The lists hold each word once, so common passwords such as "michael" are
	// found among the given names instead.
	bannedGivenNames = 100
)

// Owner is the account that a password is chosen for.
type Owner struct{ UserName, Email string }

// Check applies the policy. Its error has the code Password.Policy, names every
// broken rule and blames the given input field.
func Check(field, password string, owner Owner) error {
	broken := brokenRules(norm.NFC.String(password), owner)
	if len(broken) == 0 {
		return nil
	}
	return problem.Invalid("Password.Policy", "The password %s.", strings.Join(broken, "; it ")).On(field)
}

func brokenRules(password string, owner Owner) []string {
	length := utf8.RuneCountInString(password)
	if length > maxLength {
		return []string{"can have at most 1,024 characters"}
	}
	folded := text.Fold(password)
	var broken []string
	for _, rule := range []struct {
		broken  bool
		message string
	}{
		{length < minLength, "needs at least 12 characters"},
		{countClasses(password) < minClasses, "needs three of the four character classes: lower case, upper case, digits and symbols"},
		{containsName(folded, owner.UserName), "can't contain the user name"},
		{containsName(folded, owner.Email), "can't contain the email address"},
		{isCommon(folded), "is too common"},
		{length > 0 && bitsPerChar(password) < minBitsPerChar, "is too repetitive (under 2.0 bits of entropy per character)"},
	} {
		if rule.broken {
			broken = append(broken, rule.message)
		}
	}
	return broken
}

func countClasses(password string) int {
	var lower, upper, digit, other int
	for _, r := range password {
		switch {
		case unicode.IsLower(r):
			lower = 1
		case unicode.IsUpper(r):
			upper = 1
		case unicode.IsDigit(r):
			digit = 1
		default:
			other = 1
		}
	}
	return lower + upper + digit + other
}

func containsName(folded, name string) bool {
	name = text.Fold(name)
	return utf8.RuneCountInString(name) >= minNameLength && strings.Contains(folded, name)
}

func isCommon(folded string) bool {
	common := frequency.FrequencyLists["passwords"]
	if slices.Contains(common, folded) {
		return true
	}
	core := strings.TrimFunc(folded, func(r rune) bool { return !unicode.IsLetter(r) })
	return slices.Contains(common[:bannedWhenDecorated], core) ||
		slices.Contains(frequency.FrequencyLists["male_names"][:bannedGivenNames], core) ||
		slices.Contains(frequency.FrequencyLists["female_names"][:bannedGivenNames], core)
}

// bitsPerChar is the Shannon entropy of the password's own characters.
func bitsPerChar(password string) float64 {
	counts, total := map[rune]float64{}, 0.0
	for _, r := range password {
		counts[r]++
		total++
	}
	var bits float64
	for _, n := range counts {
		bits -= n / total * math.Log2(n/total)
	}
	return bits
}
