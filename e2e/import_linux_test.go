package e2e

import (
	"bufio"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/uuid"
	"github.com/stretchr/testify/require"

	"realmgate/e2e/nodetest"
	"realmgate/internal/dbpool"
)

const importedRealm = `{"realm": "big", "enabled": true, "groups": [{"name": "staff"}], "roles": {"realm": [{"name": "reader"}]}}`

// BenchmarkImport runs the commands on new users who each have a password hash, a
// group and a role. The time for one user must not grow with their number.
func BenchmarkImport(b *testing.B) {
	for _, kind := range []struct {
		name    string
		write   func(w io.Writer, users int)
		command []string
	}{
		{"list", writeUserList, []string{"users", "import", "--realm", "big"}},
		{"keycloak", writeKeycloakUsers, []string{"realm", "import-keycloak", "--slug", "big", "realm.json"}},
	} {
		for _, dialect := range []dbpool.Dialect{dbpool.SQLite, dbpool.Postgres} {
			for _, users := range []int{10_000, 100_000} {
				b.Run(fmt.Sprintf("%s/%s/%d", kind.name, dialect, users), func(b *testing.B) {
					file, err := os.Create(filepath.Join(b.TempDir(), "users"))
					require.NoError(b, err)
					buffered := bufio.NewWriter(file)
					kind.write(buffered, users)
					require.NoError(b, errors.Join(buffered.Flush(), file.Close()))
					measureImport(b, dialect, users, append(kind.command, file.Name()))
				})
			}
		}
	}
}

func measureImport(b *testing.B, dialect dbpool.Dialect, users int, command []string) {
	const mostMegabytes = 300.0
	var peak float64
	for b.Loop() {
		b.StopTimer()
		d := nodetest.New(b, dialect)
		require.NoError(b, os.WriteFile(filepath.Join(d.Dir, "realm.json"), []byte(importedRealm), 0o600))
		d.Start().Stop()
		d.Run("realm", "import-keycloak", "--slug", "big", "realm.json")
		cmd := d.Command(command...)
		var report strings.Builder
		cmd.Stdout = &report
		b.StartTimer()
		peak = max(peak, nodetest.RunForPeak(b, cmd))
		require.Contains(b, report.String(), fmt.Sprintf("user: %d new", users))
	}
	b.ReportMetric(float64(b.Elapsed().Microseconds())/float64(b.N*users), "µs/user")
	b.ReportMetric(peak, "peak-MB")
	require.Less(b, peak, mostMegabytes)
}

// filler stands for a salt or a key, since nobody signs in.
func filler(bytes int) string {
	return base64.RawStdEncoding.EncodeToString([]byte(strings.Repeat("k", bytes)))
}

func writeUserList(w io.Writer, users int) {
	_, _ = fmt.Fprintln(w, "User name,E-mail,First name,Surname,Groups,Roles,Active,Password hash")
	for range users {
		_, _ = fmt.Fprintf(w, "%[1]s,%[1]s@example.com,Sam,Lee,staff,reader,yes,$pbkdf2-sha256$i=27500$%s$%s\n", uuid.NewString()[:18], filler(16), filler(32))
	}
}

func writeKeycloakUsers(w io.Writer, users int) {
	separator := `{"realm": "big", "users": [`
	for range users {
		_, _ = fmt.Fprintf(w, `%s{"id": %q, "username": %[3]q, "email": "%[3]s@example.com", "firstName": "Sam", "lastName": "Lee", "enabled": true,
			"createdTimestamp": 1700000000000, "attributes": {"desk": ["7"]}, "realmRoles": ["reader"], "groups": ["/staff"],
			"credentials": [{"type": "password", "secretData": "{\"value\":\"%s\",\"salt\":\"%s\"}",
				"credentialData": "{\"hashIterations\":27500,\"algorithm\":\"pbkdf2-sha256\"}"}]}`,
			separator, uuid.NewString(), uuid.NewString()[:18], filler(64), filler(16))
		separator = ",\n"
	}
	_, _ = fmt.Fprintln(w, "]}")
}
