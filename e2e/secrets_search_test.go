package e2e

import (
	"bytes"
	"encoding/base32"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"

	"realmgate/e2e/nodetest"
	"realmgate/internal/dbpool"
)

// shortestSecret keeps chance matches out. It spares only six-digit codes.
const shortestSecret = 8

// spellings returns the ways in which a secret, or the bytes that it encodes, could have been written down.
func spellings(secret string) (all []string) {
	quoted, _ := json.Marshal(secret)
	all = []string{url.QueryEscape(secret), url.PathEscape(secret), strings.Trim(string(quoted), `"`)}
	cores := [][]byte{[]byte(secret)}
	// The random part of a token follows its prefix, and that of a JWT is its signature.
	tail := secret[strings.LastIndexAny(secret, ".:")+1:]
	for _, part := range []string{tail, tail[max(len(tail)-43, 0):]} {
		for _, decode := range []func(string) ([]byte, error){
			base64.RawURLEncoding.DecodeString, base64.StdEncoding.DecodeString, base32.StdEncoding.DecodeString, hex.DecodeString,
		} {
			if raw, err := decode(part); err == nil && len(raw) >= 16 {
				cores = append(cores, []byte(part), raw)
			}
		}
	}
	if compact := strings.ReplaceAll(secret, "-", ""); secret == strings.ToUpper(secret) { // a code that people type
		cores = append(cores, []byte(compact), []byte(strings.ToLower(compact)))
	}
	for _, core := range cores {
		all = append(all, string(core), hex.EncodeToString(core), fmt.Sprintf("%X", core))
		// Inside a longer value, base64 depends on where the secret starts.
		for skip := range 3 {
			groups := core[skip:][:(len(core)-skip)/3*3]
			all = append(all, base64.StdEncoding.EncodeToString(groups), base64.URLEncoding.EncodeToString(groups))
		}
	}
	return all
}

// findSecrets searches each text, by its name, for every spelling of the secrets, which map to their kinds.
func findSecrets(secrets map[string]string, texts map[string][]byte) (found []string) {
	byStart := map[[shortestSecret]byte]map[string]string{}
	for secret, kind := range secrets {
		for _, spelling := range spellings(secret) {
			if len(spelling) >= shortestSecret {
				start := [shortestSecret]byte([]byte(spelling))
				if byStart[start] == nil {
					byStart[start] = map[string]string{}
				}
				byStart[start][spelling] = kind
			}
		}
	}
	for name, text := range texts {
		for i := 0; i+shortestSecret <= len(text); i++ {
			for spelling, kind := range byStart[[shortestSecret]byte(text[i:])] {
				if bytes.HasPrefix(text[i:], []byte(spelling)) {
					found = append(found, fmt.Sprintf("%s in %s: %q", kind, name, text[max(i-60, 0):i+min(len(spelling), 60)]))
				}
			}
		}
	}
	return found
}

// storedBytes returns every file of the data folder and all that PostgreSQL holds, by name.
func storedBytes(t *testing.T, d *nodetest.Deployment) map[string][]byte {
	stored, dir := map[string][]byte{}, os.DirFS(d.Dir)
	require.NoError(t, fs.WalkDir(dir, ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			if stored[name], err = fs.ReadFile(dir, name); os.IsNotExist(err) { // a log goes when its database is idle
				return nil
			}
		}
		return err
	}))
	if d.Dialect != dbpool.Postgres {
		return stored
	}
	config, err := pgx.ParseConfig(d.Setting("DATABASE_URL"))
	require.NoError(t, err)
	for databases := []string{config.Database}; len(databases) > 0; databases = databases[1:] {
		config.Database = databases[0]
		conn, err := pgx.ConnectConfig(t.Context(), config)
		require.NoError(t, err)
		// The files keep rows that were deleted, and the rows show values that the files compress.
		// Only a superuser may read the files, which the tests' own server allows.
		readsFiles := conn.PgConn().ParameterStatus("is_superuser") == "on"
		if readsFiles {
			_, err = conn.Exec(t.Context(), "CHECKPOINT")
			require.NoError(t, err)
		}
		for _, table := range column(t, conn, "SELECT tablename::text FROM pg_tables WHERE schemaname = 'public'") {
			parts := column(t, conn, "SELECT to_json(whole)::text FROM "+table+" whole")
			if readsFiles {
				parts = append(parts, column(t, conn, "SELECT pg_read_binary_file(pg_relation_filepath('"+table+"'))")...)
			}
			stored[config.Database+"."+table] = []byte(strings.Join(parts, "\n"))
			if table == "realms" {
				databases = append(databases, column(t, conn, "SELECT database_name FROM realms")...)
			}
		}
		require.NoError(t, conn.Close(t.Context()))
	}
	return stored
}

func column(t *testing.T, conn *pgx.Conn, query string) []string {
	rows, _ := conn.Query(t.Context(), query)
	defer rows.Close()
	values, err := pgx.CollectRows(rows, func(row pgx.CollectableRow) (string, error) {
		var value []byte
		err := row.Scan(&value)
		return string(value), err
	})
	require.NoError(t, err, query)
	return values
}

func TestTheSearchFindsEverySpelling(t *testing.T) {
	raw := []byte("\xfb\xff\x00thirty-two bytes of a secret.")
	token, password := "rg_"+base64.RawURLEncoding.EncodeToString(raw), "Zwölf & 7 Birnen"
	secrets := map[string]string{token: "token", password: "password", "ABCD-EFGH-JKLM": "code"}
	for _, text := range []string{
		token, token[3:], string(raw), hex.EncodeToString(raw), fmt.Sprintf("%X", token), base64.StdEncoding.EncodeToString(raw), "abcdefghjklm",
		url.QueryEscape(password), `Zwölf \u0026 7 Birnen`, base64.StdEncoding.EncodeToString([]byte("a:" + password + "!")),
		base64.URLEncoding.EncodeToString([]byte("ab:" + password)), base64.StdEncoding.EncodeToString([]byte("abc:" + password)),
	} {
		require.NotEmpty(t, findSecrets(secrets, map[string][]byte{"text": []byte("before " + text)}), "%q", text)
	}
	require.Empty(t, findSecrets(secrets, map[string][]byte{"text": []byte(token[:20] + password[:9])}))
}
