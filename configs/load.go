package configs

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"
)

const (
	envPrefix  = "REALMGATE_"
	fileSuffix = "_FILE"
	// Variables with this prefix belong to the test suite.
	testPrefix = "TEST_"
)

// entry is a value and where it was written, for error messages.
type entry struct{ value, origin string }

// source maps key names, without the prefix, to entries.
type source map[string]entry

// Load reads the settings from environ (as os.Environ gives it) and from the
// YAML file at path, if path is not empty. The environment wins. The error
// lists every unknown key and bad value.
func Load(path string, environ []string) (Settings, error) {
	sources := []source{fromEnvironment(environ)}
	if path != "" {
		file, err := fromFile(path)
		if err != nil {
			return Settings{}, err
		}
		sources = append(sources, file)
	}
	var errs []error
	for _, src := range sources {
		errs = append(errs, src.unknownKeys()...)
	}
	settings := defaults()
	for _, k := range keys {
		errs = append(errs, k.apply(&settings, sources))
	}
	if err := errors.Join(errs...); err != nil {
		return Settings{}, err
	}
	return settings, settings.complete()
}

func fromEnvironment(environ []string) source {
	src := source{}
	for _, pair := range environ {
		variable, value, _ := strings.Cut(pair, "=")
		if name, ours := strings.CutPrefix(variable, envPrefix); ours && !strings.HasPrefix(name, testPrefix) && !isServiceLink(name, value) {
			src[name] = entry{value: strings.TrimSpace(value), origin: variable}
		}
	}
	return src
}

var serviceLinkPattern = regexp.MustCompile(`^(.+_)?(SERVICE_(HOST|PORT.*)|PORT_\d+_(TCP|UDP).*)$`)

// isServiceLink recognises what Kubernetes and Docker put into the environment
// for a service that is itself named realmgate.
func isServiceLink(name, value string) bool {
	return serviceLinkPattern.MatchString(name) || (strings.HasSuffix(name, "PORT") && strings.HasPrefix(value, "tcp://"))
}

func (src source) unknownKeys() []error {
	var errs []error
	for _, name := range slices.Sorted(maps.Keys(src)) {
		if !slices.ContainsFunc(keys, func(k key) bool { return name == k.name || (k.secret && name == k.name+fileSuffix) }) {
			errs = append(errs, fmt.Errorf("%s: unknown setting; docs/reference/settings.md lists the known ones", src[name].origin))
		}
	}
	return errs
}

// apply parses the key's value from the first source that has one. An empty
// value counts as unset.
func (k key) apply(settings *Settings, sources []source) error {
	for _, src := range sources {
		e, err := k.lookup(src)
		if err == nil && e.value == "" {
			continue
		}
		if err == nil {
			err = k.parse(settings, e.value)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", e.origin, err)
		}
		return nil
	}
	return nil
}

func (k key) lookup(src source) (entry, error) {
	direct, file := src[k.name], src[k.name+fileSuffix]
	if !k.secret || file.value == "" {
		return direct, nil
	}
	if direct.value != "" {
		return file, fmt.Errorf("set either this or %s, not both", direct.origin)
	}
	content, err := readText(file.value)
	if err != nil {
		return file, err
	}
	if file.value = strings.TrimSpace(string(content)); file.value == "" {
		return file, errors.New("the file is empty")
	}
	return file, nil
}

// readText reads a file as UTF-8, or as UTF-16 if its byte-order mark says so.
func readText(path string) ([]byte, error) {
	raw, err := os.ReadFile(path) //nolint:gosec // the operator names the file
	if err != nil {
		return nil, err
	}
	return decodeMarked(raw)
}
