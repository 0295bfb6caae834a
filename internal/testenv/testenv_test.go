package testenv

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"

	"realmgate/internal/dbpool"
)

func TestMain(m *testing.M) { Main(m) }

func queryText(url, query string) (text string, err error) {
	err = onServer(url, func(ctx context.Context, conn *pgx.Conn) error { return conn.QueryRow(ctx, query).Scan(&text) })
	return text, err
}

func TestEachDatabaseIsNew(t *testing.T) {
	first, err := queryText(PostgresURL(t), "SELECT current_database()")
	require.NoError(t, err)
	second, err := queryText(PostgresURL(t), "SELECT current_database()")
	require.NoError(t, err)
	require.NotEqual(t, first, second)
}

func TestPrivateServer(t *testing.T) {
	server := NewPostgres(t)
	url, admin := server.URL(t), server.cluster.url()
	_, err := queryText(strings.Replace(url, server.cluster.password, "wrong", 1), "SELECT 'up'")
	require.ErrorContains(t, err, "password authentication failed")

	server.Stop()
	_, err = queryText(url, "SELECT 'up'")
	require.Error(t, err)
	server.Start()
	_, err = queryText(url, "SELECT 'up'")
	require.NoError(t, err)

	require.NoError(t, onServer(admin, func(ctx context.Context, conn *pgx.Conn) error {
		_, err := conn.Exec(ctx, "CREATE DATABASE rgt_of_someone_else")
		return err
	}))
	require.NoError(t, dropDatabases(admin, shared.stem))
	left, err := queryText(admin, "SELECT string_agg(datname, ' ') FROM pg_database WHERE datname LIKE 'rgt%'")
	require.NoError(t, err)
	require.Equal(t, "rgt_of_someone_else", left)
}

func TestServerDiesWithTheTestProcess(t *testing.T) {
	const childVariable = "REALMGATE_TEST_CHILD"
	if os.Getenv(childVariable) != "" {
		server := NewPostgres(t)
		fmt.Println(server.cluster.dir, server.cluster.url())
		_, _ = io.Copy(io.Discard, os.Stdin)
		return
	}
	postgresBinaries(t)
	child := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
	child.Env = append(os.Environ(), childVariable+"=1")
	_, err := child.StdinPipe()
	require.NoError(t, err)
	output, err := child.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, child.Start())
	var dir, url string
	_, err = fmt.Fscan(bufio.NewReader(output), &dir, &url)
	require.NoError(t, err)
	require.DirExists(t, dir)

	require.NoError(t, child.Process.Kill())
	require.Error(t, child.Wait())
	require.Eventually(t, func() bool { return !exists(dir) }, time.Minute, 20*time.Millisecond)
	_, err = queryText(url, "SELECT 'up'")
	require.ErrorContains(t, err, "connection refused")
}

func TestEngineSelection(t *testing.T) {
	t.Setenv("CI", "")
	t.Setenv(engineVariable, "sqlite")
	dialects, err := selectEngines()
	require.NoError(t, err)
	require.Equal(t, []dbpool.Dialect{dbpool.SQLite}, dialects)

	t.Setenv(engineVariable, "mysql")
	_, err = selectEngines()
	require.ErrorContains(t, err, "expected sqlite or postgres")

	t.Setenv("CI", "true")
	t.Setenv(engineVariable, "sqlite")
	_, err = selectEngines()
	require.ErrorContains(t, err, "refused with CI=true")
}

// verdict records how a test would have ended.
type verdict struct {
	testing.TB
	ended chan string
}

func (v verdict) Skip(args ...any)  { v.ended <- "skip: " + fmt.Sprint(args...); runtime.Goexit() }
func (v verdict) Fatal(args ...any) { v.ended <- "fail: " + fmt.Sprint(args...); runtime.Goexit() }

func TestAMissingToolSkipsExceptInCI(t *testing.T) {
	for ci, want := range map[string]string{"": "^skip: .*some-package", "true": "^fail: .*some-package"} {
		t.Setenv("CI", ci)
		v := verdict{t, make(chan string, 1)}
		go func() { v.ended <- Need(v, "no-such-program", "some-package") }()
		require.Regexp(t, want, <-v.ended)
	}
}
