package releases

import (
	"archive/zip"
	"bytes"
	"io/fs"
	"net/url"
	"os"
	"os/exec"
	"path"
	"regexp"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"

	"realmgate/internal/testenv"
)

const registryDump = "registry.sql"

// notSQL matches what pg_dump writes for people, for psql, or for its own version of the server.
var notSQL = regexp.MustCompile(`(?m)^(--|\\|SET ).*\n`)

// pack zips a stopped deployment: SQLite's files as they are, or a dump of each
// PostgreSQL database under its name.
func (p place) pack(t *testing.T) []byte {
	files := os.DirFS(p.dir)
	if p.registryURL != "" {
		dumps := fstest.MapFS{registryDump: dump(t, p.registryURL)}
		rows, _ := connect(t, p.registryURL).Query(t.Context(), "SELECT database_name FROM realms")
		defer rows.Close()
		names, err := pgx.CollectRows(rows, pgx.RowTo[string])
		require.NoError(t, err)
		for _, name := range names {
			address, _ := url.Parse(p.registryURL)
			address.Path = name
			dumps[name+".sql"] = dump(t, address.String())
		}
		files = dumps
	}
	var packed bytes.Buffer
	w := zip.NewWriter(&packed)
	require.NoError(t, w.AddFS(files))
	require.NoError(t, w.Close())
	return packed.Bytes()
}

// unpack is the reverse of pack. PostgreSQL's databases get new names, since the server may be shared.
func (p place) unpack(t *testing.T, file string) {
	files, err := zip.OpenReader(file)
	require.NoError(t, err)
	defer files.Close()
	if p.registryURL == "" {
		require.NoError(t, os.CopyFS(p.dir, files))
		return
	}
	load := func(name, address string) *pgx.Conn {
		script, err := fs.ReadFile(files, name)
		require.NoError(t, err)
		conn := connect(t, address)
		_, err = conn.Exec(t.Context(), string(script))
		require.NoError(t, err, name)
		return conn
	}
	registry := load(registryDump, p.registryURL)
	for _, f := range files.File {
		if f.Name != registryDump {
			renamed := load(f.Name, testenv.PostgresURL(t)).Config().Database
			_, err := registry.Exec(t.Context(), "UPDATE public.realms SET database_name = $1 WHERE database_name = $2", renamed, strings.TrimSuffix(f.Name, path.Ext(f.Name)))
			require.NoError(t, err)
		}
	}
}

func dump(t *testing.T, address string) *fstest.MapFile {
	cmd := exec.Command(testenv.Need(t, "pg_dump", "postgresql-client"), "--inserts", "--no-owner", "--no-privileges", "--dbname", address)
	cmd.Stderr = t.Output()
	script, err := cmd.Output()
	require.NoError(t, err)
	return &fstest.MapFile{Data: notSQL.ReplaceAll(script, nil), Mode: 0o644}
}

func connect(t *testing.T, address string) *pgx.Conn {
	conn, err := pgx.Connect(t.Context(), address)
	require.NoError(t, err)
	t.Cleanup(func() { _ = conn.Close(t.Context()) })
	return conn
}
