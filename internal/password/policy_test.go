package password

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/internal/problem"
)

var sam = Owner{UserName: "Samantha", Email: "ops@example.com"}

func TestPolicyAccepts(t *testing.T) {
	for _, password := range []string{
		"Tr4vel-mugs!", "correct horse battery 9", "Пароль-для-входа", strings.Repeat("Ä1b-", 256),
		strings.Repeat("A\u03081b-", 256),
	} {
		require.NoError(t, Check("Password", password, sam), password)
	}
	require.NoError(t, Check("Password", "Tr4vel-mugs!", Owner{UserName: "el"}))
}

func TestPolicyNamesTheRule(t *testing.T) {
	for password, rule := range map[string]string{
		"":                                "at least 12",
		"Tr4vel-mugs":                     "at least 12",
		"Tr4vel-mu\u0308gs":               "at least 12",
		strings.Repeat("Ä1b-", 256) + "x": "at most 1,024",
		"travelling-mugs":                 "three of the four",
		"my-SAMANTHA-9x":                  "user name",
		"1-OPS@example.com":               "email address",
		"Password1234!":                   "too common",
		"2026-Dragon-!!":                  "too common",
		"Michael-1985!":                   "too common",
		"Jennifer#2026":                   "too common",
		"1qaz2WSX3edc":                    "too common",
		"Aa1Aa1Aa1Aa1":                    "entropy",
	} {
		err := Check("NewPassword", password, sam)
		require.ErrorContains(t, err, rule, password)
		require.True(t, problem.HasCode(err, "Password.Policy"))
		require.Equal(t, "NewPassword", problem.From(err).Fields[0].Name)
	}
}

func TestPolicyNamesEveryBrokenRule(t *testing.T) {
	require.Len(t, brokenRules("111111", sam), 4)
}
