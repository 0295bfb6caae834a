package realms

import (
	"maps"
	"regexp"
	"slices"
	"strings"

	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/tenancy"
)

// Every node holds the metadata of every realm in memory.
const (
	maxMetadataKeys   = 32
	maxMetadataLength = 255
)

var metadataKey = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9._-]{0,62}$`)

// setMetadata replaces a realm's metadata.
func setMetadata(realm *tenancy.Realm, given map[string]string) error {
	if len(given) > maxMetadataKeys {
		return errMetadata("A realm can have at most %d keys of metadata.", maxMetadataKeys)
	}
	cleaned := map[string]string{}
	for _, key := range slices.Sorted(maps.Keys(given)) {
		if !metadataKey.MatchString(key) {
			return errMetadata("The key %q must start with a letter, and have up to 63 letters, digits, dots, hyphens and underscores.",
				text.Clip(key, 80))
		}
		value := given[key]
		if err := text.Line("Metadata", "The value of "+key, &value, maxMetadataLength); err != nil {
			return err
		}
		cleaned[key] = value
	}
	if realm.Metadata = cleaned; len(cleaned) == 0 {
		realm.Metadata = nil
	}
	return nil
}

func errMetadata(format string, args ...any) error {
	return problem.Invalid("Realm.MetadataInvalid", format, args...).On("Metadata")
}

// cutMetadata splits key=value or key:value. A key holds neither sign.
func cutMetadata(pair string) (key, value string, hasValue bool) {
	if at := strings.IndexAny(pair, "=:"); at >= 0 {
		return strings.TrimSpace(pair[:at]), strings.TrimSpace(pair[at+1:]), true
	}
	return strings.TrimSpace(pair), "", false
}

// ParseMetadata reads lines of key=value, as forms and commands take them.
func ParseMetadata(lines []string) (map[string]string, error) {
	metadata := map[string]string{}
	for _, line := range lines {
		key, value, hasValue := cutMetadata(line)
		if !hasValue {
			return nil, errMetadata("Write %q as key=value.", text.Clip(line, 80))
		}
		if _, repeated := metadata[key]; repeated {
			return nil, errMetadata("The key %q is given twice.", text.Clip(key, 80))
		}
		metadata[key] = value
	}
	return metadata, nil
}

func metadataLines(metadata map[string]string) []string {
	lines := []string{}
	for _, key := range slices.Sorted(maps.Keys(metadata)) {
		lines = append(lines, key+"="+metadata[key])
	}
	return lines
}

// hasMetadata reports whether a realm passes every filter: key=value, or a key alone for any value.
func hasMetadata(realm *tenancy.Realm, filters []string) bool {
	return !slices.ContainsFunc(filters, func(filter string) bool {
		key, wanted, hasValue := cutMetadata(filter)
		value, there := realm.Metadata[key]
		return !there || (hasValue && value != wanted)
	})
}
