package testenv

import (
	"crypto/rand"
	"errors"
	"slices"
)

// durableOptions put back PostgreSQL's defaults for all that affects speed.
var durableOptions = []string{
	"--fsync=on", "--full_page_writes=on", "--wal_level=replica", "--wal_init_zero=on", "--max_wal_size=1GB",
	"--shared_buffers=128MB", "--autovacuum=on", "--max_connections=100",
}

// DurablePostgres starts a throwaway server for a benchmark. Unlike those for
// tests, it waits for the disk as a real one does.
func DurablePostgres(options ...string) (url string, remove func() error, err error) {
	c := &cluster{binaries: findPostgres(), password: rand.Text(), options: slices.Concat(durableOptions, options)}
	if c.binaries == "" {
		return "", nil, errors.New("PostgreSQL is not installed (Debian package postgresql)")
	}
	if err := c.makeFolder(""); err != nil {
		return "", nil, err
	}
	if err = c.initialize(); err == nil {
		err = c.startOnFreePort()
	}
	if err != nil {
		return "", nil, errors.Join(err, c.close())
	}
	return c.url(), c.close, nil
}
