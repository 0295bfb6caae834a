package manifest

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"realmgate/internal/text"
	"realmgate/internal/yamldoc"
	"realmgate/realms/domains"
	"realmgate/tenancy"
)

// Before a blueprint is parsed, its placeholders get these signs from Unicode's private
// area, since YAML takes braces for a mapping. Values go in only after parsing.
const (
	openMark  = "\uE000"
	closeMark = "\uE001"

	metadataPrefix = "realm.metadata."
	domainName     = "realm.domain"
)

var (
	writtenPlaceholder = regexp.MustCompile(`\$(\$?)\{([^{}\n]*)\}`)
	markedPlaceholder  = regexp.MustCompile(openMark + `[^` + closeMark + `]*` + closeMark)
	metadataName       = regexp.MustCompile(`^realm\.metadata\.[A-Za-z][A-Za-z0-9._-]*$`)
	addressField       = regexp.MustCompile(`(uris?|urls?|origins)(\[\d+\])?$`)
	inAuthority        = regexp.MustCompile(`^[^/?#]*://([^/?#]*)$`)

	portValue    = regexp.MustCompile(`^[0-9]{1,5}$`)
	labelValue   = regexp.MustCompile(`^[A-Za-z0-9-]+$`)
	hostValue    = regexp.MustCompile(`^[A-Za-z0-9-]+(\.[A-Za-z0-9-]+)*$`)
	segmentValue = regexp.MustCompile(`^[A-Za-z0-9_~-]+(\.[A-Za-z0-9_~-]+)*$`)
)

func markPlaceholders(written string) string {
	return writtenPlaceholder.ReplaceAllString(written, openMark+"$1$2"+closeMark)
}

func unmarkPlaceholders(marked string) string {
	return strings.NewReplacer(openMark+"$", "$${", openMark, "${", closeMark, "}").Replace(marked)
}

// filler gives the placeholders of a blueprint the values of one realm.
type filler struct {
	realm  *tenancy.Realm
	domain string
	// sample makes up a value for each key of metadata.
	sample bool
	// guessed holds the places outside addresses that got such a value.
	guessed  map[string]bool
	mistakes []yamldoc.Mistake
	// used holds name=value for each placeholder that it has filled.
	used []string
}

// newFiller is for the context's realm. Its domain costs a query, so only one for a text that names it gets it.
func newFiller(ctx context.Context, written string) (f *filler, err error) {
	if f = (&filler{realm: tenancy.Current(ctx)}); strings.Contains(written, domainName) {
		f.domain, err = domains.GivenHost(ctx)
	}
	return f, err
}

// differs reports whether an item of another filler's used would now be something else.
func (f *filler) differs(used string) bool {
	name, was, _ := strings.Cut(used, "=")
	value, err := f.valueOf(name)
	return err != nil || value != was
}

func (f *filler) fill(at yamldoc.Node, value string, isKey bool) string {
	places := markedPlaceholder.FindAllStringIndex(value, -1)
	if len(places) == 0 {
		return value
	}
	isAddress := addressField.MatchString(at.Place()) || (strings.Contains(value, "://") && !strings.ContainsAny(value, " \n"))
	var filled strings.Builder
	done := 0
	for _, place := range places {
		filled.WriteString(value[done:place[0]])
		done = place[1]
		name := value[place[0]+len(openMark) : done-len(closeMark)]
		replacement, err := f.valueOf(name)
		if strings.HasPrefix(name, "realm.") {
			f.used = append(f.used, name+"="+replacement)
		}
		switch {
		case isKey:
			err = errors.New("a placeholder can stand in a value, but not in a field's name")
		case err != nil || !metadataName.MatchString(name):
		case isAddress:
			replacement, err = f.inAddress(filled.String(), replacement, value[done:])
		case f.sample:
			f.guessed[at.Place()] = true
		}
		if err != nil {
			f.mistakes = append(f.mistakes, at.Blame("", fmt.Sprintf("${%s} can't be used: %v.", text.Clip(name, 100), err)))
		}
		filled.WriteString(replacement)
	}
	return filled.String() + value[done:]
}

func (f *filler) valueOf(name string) (string, error) {
	switch {
	case strings.HasPrefix(name, "$"):
		return "${" + name[1:] + "}", nil
	case name == "realm.slug":
		return f.realm.Slug, nil
	case name == domainName:
		return f.domain, nil
	case !metadataName.MatchString(name):
		return "", errors.New("the placeholders are ${realm.slug}, ${realm.domain} and ${realm.metadata.KEY}. Write $${ for a plain ${")
	case f.sample:
		return "sample", nil
	}
	key := strings.TrimPrefix(name, metadataPrefix)
	if value, there := f.realm.Metadata[key]; there {
		return value, nil
	}
	return "", fmt.Errorf("the realm has no metadata with the key %s", key)
}

// inAddress lets a value of metadata fill one part of an address, and never end that part or start another.
func (f *filler) inAddress(before, value, after string) (string, error) {
	allowed, what := segmentValue, "in a path or query, its value can hold only letters, digits, single dots and - _ ~"
	restOfHost := after[:strings.IndexAny(after+"/", "/?#:")]
	switch authority := inAuthority.FindStringSubmatch(before); {
	case !strings.Contains(before, ":"):
		return "", errors.New("metadata can't choose a whole address. Write its start, such as https://, in the blueprint")
	case authority == nil:
	case strings.Contains(authority[1], ":"):
		if allowed, what = portValue, "as a port, its value must be a number"; f.sample {
			value = "8"
		}
	case authority[1] == "" && restOfHost == "":
		if allowed, what = hostValue, "as a host, its value can hold only letters, digits, hyphens and dots"; f.sample {
			value = "sample.example.com"
		}
	case !strings.Contains(restOfHost, ".") && !strings.Contains(restOfHost, openMark+domainName):
		return "", errors.New("metadata can't end a host that the blueprint starts, since it could make it another's")
	default:
		allowed, what = labelValue, "in a host, its value can hold only letters, digits and hyphens"
	}
	if !allowed.MatchString(value) {
		return "", errors.New(what)
	}
	return value, nil
}
