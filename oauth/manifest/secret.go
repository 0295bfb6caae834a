package manifest

import (
	"io"
	"os"
	"path/filepath"
	"strings"

	"realmgate/internal/problem"
	"realmgate/internal/text"
)

const maxSecretBytes = 8 << 10

// Secret gives a secret in exactly one way. An export never has one, and leaving
// it out keeps the one that is set.
type Secret struct {
	Env   string `doc:"The environment variable that holds it. On the command line only."`
	File  string `doc:"The file that holds it, relative to the manifest. On the command line only."`
	Value string `doc:"The secret itself. Keep such a manifest out of version control."`
}

// Local lets a manifest refer to the machine that applies it. Only a command has
// one: an upload must never read the server's environment or files.
type Local struct {
	Getenv func(name string) string
	// Dir is the manifest's folder.
	Dir string
}

func (s *Secret) resolve(local *Local, field string) (string, error) {
	refuse := func(format string, args ...any) (string, error) {
		return "", problem.Invalid("Manifest.Secret", format, args...).On(field)
	}
	switch {
	case local == nil && s.Env+s.File != "":
		return refuse("An uploaded manifest can't refer to the environment or to files. Use Value, or apply it with realmgate realm apply.")
	case *s == Secret{Value: s.Value} && s.Value != "":
		return s.Value, nil
	case *s == Secret{Env: s.Env} && s.Env != "":
		if value := local.Getenv(s.Env); value != "" {
			return value, nil
		}
		return refuse("The environment variable %s is not set.", s.Env)
	case *s == Secret{File: s.File} && s.File != "":
		value, err := local.read(s.File)
		if err != nil {
			return refuse("The secret can't be read: %v.", err)
		}
		if value == "" || len(value) > maxSecretBytes || !text.Storable(value) {
			return refuse("The file %s must hold 1 to 8,192 bytes of UTF-8.", s.File)
		}
		return value, nil
	}
	return refuse("Give exactly one of Env, File and Value.")
}

func (l *Local) read(path string) (string, error) {
	if !filepath.IsAbs(path) {
		path = filepath.Join(l.Dir, path)
	}
	f, err := os.Open(path) //nolint:gosec // The operator's own manifest names the file.
	if err != nil {
		return "", err
	}
	defer f.Close()
	content, err := io.ReadAll(io.LimitReader(f, 2*maxSecretBytes))
	return strings.TrimPrefix(strings.TrimRight(string(content), "\r\n"), "\uFEFF"), err
}
