package export

import (
	"crypto/pbkdf2"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/base64"
	"fmt"
	"hash"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/crypto/argon2"
	"golang.org/x/crypto/bcrypt"

	"realmgate/internal/password"
	"realmgate/internal/problem"
	"realmgate/internal/textfile"
)

func open(name string, contents ...string) (*Export, error) {
	files := make([]*textfile.File, len(contents))
	for i, content := range contents {
		files[i] = textfile.FromBytes(fmt.Sprintf("file%d.json", i+1), []byte(content))
	}
	return Open(files, name, "acme")
}

func userNames(t *testing.T, e *Export) (names []string) {
	require.NoError(t, e.Users(func(u *User) error {
		names = append(names, u.Username)
		return nil
	}))
	require.Len(t, names, e.UserCount)
	return names
}

func TestWholeSplitAndSeveralRealms(t *testing.T) {
	const (
		config = `"realm":"acme","clients":[{"clientId":"web","attributes":{"a":true,"b":"x"}}]`
		other  = `{"users":[{"username":"root"}],"realm":"master","enabled":true}`
	)
	whole := `{"users":[{"username":"sam"},{"username":"kim"}],` + config + `}`
	for name, files := range map[string][]string{
		"whole":   {"\uFEFF" + whole + "\r\n"},
		"split":   {`{"realm":"acme","users":[{"username":"sam"}]}`, `{` + config + `,"users":null}`, `{"realm":"acme","users":[{"username":"kim"}]}`},
		"several": {`[` + other + `,` + whole + `]`},
	} {
		e, err := open("", files...)
		require.NoError(t, err, name)
		require.Equal(t, []string{"sam", "kim"}, userNames(t, e), name)
		require.True(t, e.Realm.Clients[0].Attributes.Is("a"))
	}
	e, err := open("master", other, whole)
	require.NoError(t, err)
	require.Equal(t, []string{"root"}, userNames(t, e))
	require.Equal(t, []string{"acme"}, e.OtherRealms)
}

func TestBadExportsNameTheCause(t *testing.T) {
	const realm = `{"realm":"a","enabled":true}`
	for want, files := range map[string][]string{
		"file1.json: This is not a Keycloak realm export": {`{"clientId":"web"}`},
		"ends in the middle":                              {`{"realm":"a","users":[{"username":"s"}`},
		"On line 4, this is not valid JSON":               {"{\"realm\":\"a\",\n\"roles\":\n{\"realm\":[\n{\"name\":x}\n]\n}\n}"},
		"On line 3, users.Enabled can't be a JSON string": {"{\"realm\":\"a\",\n\"users\":[{\n\"enabled\":\"yes\"\n}]}"},
		"more text follows":                               {realm + realm},
		"file1.json and file2.json both describe":         {realm, realm},
		"Add the realm file":                              {`{"realm":"a","users":[]}`},
		"The files hold: a, b.":                           {realm, `{"realm":"b","enabled":true}`},
		"nested more than 64":                             {`{"realm":"a","x":` + strings.Repeat("[", 64)},
		"A user is larger than 1 MB":                      {`{"realm":"a","users":[{"id":"` + strings.Repeat("x", 2<<20) + `"}]}`},
		"500,000 values":                                  {`{"realm":"a","clients":[` + strings.Repeat("{},", maxConfigValues+1) + `{}]}`},
	} {
		_, err := open("", files...)
		require.ErrorContains(t, err, want)
	}
}

func TestPasswordsKeepTheirParameters(t *testing.T) {
	salt, b64 := []byte("0123456789abcdef"), base64.StdEncoding.EncodeToString
	packed := func(value, data string) Credential {
		return Credential{SecretData: fmt.Sprintf(`{"value":%q,"salt":%q}`, value, b64(salt)), CredentialData: data}
	}
	crypted, err := bcrypt.GenerateFromPassword([]byte("pw"), bcrypt.MinCost)
	require.NoError(t, err)
	credentials := []Credential{
		packed(string(crypted), `{"algorithm":"bcrypt","hashIterations":4}`),
		packed(b64(argon2.IDKey([]byte("pw"), salt, 2, 64, 1, 32)), `{"algorithm":"argon2","hashIterations":2,"additionalParameters":{"memory":["64"],"type":["id"]}}`),
	}
	for algorithm, digest := range map[string]func() hash.Hash{"pbkdf2": sha1.New, "pbkdf2-sha256": sha256.New, "pbkdf2-sha512": sha512.New} {
		key, err := pbkdf2.Key(digest, "pw", salt, 10, 64)
		require.NoError(t, err)
		credentials = append(credentials, packed(b64(key), fmt.Sprintf(`{"algorithm":%q,"hashIterations":10}`, algorithm)),
			Credential{HashedSaltedValue: b64(key), Salt: b64(salt), parameters: parameters{Algorithm: algorithm, HashIterations: 10}})
	}
	hasher := password.NewHasher()
	for _, c := range credentials {
		stored, err := c.PasswordHash()
		require.NoError(t, err)
		for attempt, want := range map[string]bool{"pw": true, "wrong": false} {
			got, err := hasher.Verify(t.Context(), attempt, stored)
			require.NoError(t, err)
			require.Equal(t, want, got, stored)
		}
	}
	for want, data := range map[string]string{
		`"md5", is not supported`: `{"algorithm":"md5"}`,
		"number of iterations":    `{"algorithm":"pbkdf2-sha256","hashIterations":2000000000}`,
		"memory in KiB":           `{"algorithm":"argon2","hashIterations":1,"additionalParameters":{"memory":["99999999"]}}`,
		"damaged":                 `{`,
	} {
		_, err := packed(b64(salt), data).PasswordHash()
		require.ErrorContains(t, err, want)
	}
}

func TestOTPSeeds(t *testing.T) {
	seed, err := Credential{Type: "otp", SecretData: `{"value":"abc"}`, CredentialData: `{"subType":"totp","digits":8,"period":60,"algorithm":"HmacSHA256"}`}.TOTP()
	require.NoError(t, err)
	require.Equal(t, TOTP{Secret: []byte("abc"), Algorithm: "SHA256", Digits: 8, PeriodSeconds: 60}, seed)
	seed, err = Credential{Type: "otp", SecretData: `{"value":"MFRGG==="}`, CredentialData: `{"secretEncoding":"BASE32"}`}.TOTP()
	require.NoError(t, err)
	require.Equal(t, TOTP{Secret: []byte("abc"), Algorithm: "SHA1", Digits: 6, PeriodSeconds: 30}, seed)
	_, err = Credential{Type: "hotp", HashedSaltedValue: "abc"}.TOTP()
	require.ErrorContains(t, err, "HOTP")
}

func FuzzOpen(f *testing.F) {
	f.Add(`[{"realm":"a","groups":[{"name":"g","subGroups":[{"attributes":{"k":"v"}}]}],"users":[{"credentials":[{"secretData":"{\"value\":\"QQ==\"}","credentialData":"{\"algorithm\":\"argon2\"}"}]}]}]`)
	f.Add(`{"realm":"a","clients":[{"attributes":{"a":1}}],"federatedUsers":[{}]}`)
	f.Fuzz(func(t *testing.T, content string) {
		e, err := open("", content)
		if err != nil {
			require.True(t, problem.From(err).CallerFault(), err)
			return
		}
		count := 0
		require.NoError(t, e.Users(func(u *User) error {
			count++
			for _, c := range u.Credentials {
				if stored, err := c.PasswordHash(); err == nil {
					require.NoError(t, password.CheckHash(stored))
				}
				_, _ = c.TOTP()
			}
			return nil
		}))
		require.Equal(t, e.UserCount, count)
	})
}
