package export

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"reflect"
	"strings"

	"realmgate/internal/problem"
	"realmgate/internal/textfile"
)

// A few bytes of JSON can stand for a large struct, so values are counted too.
const (
	maxUserBytes    = 1 << 20
	maxConfigBytes  = 48 << 20
	maxConfigValues = 500_000
	maxRealms       = 2_000
	readAhead       = 64 << 10
)

var (
	errNotAnExport = problem.Invalid("Keycloak.Format", `This is not a Keycloak realm export, which is a JSON object with a "realm" name.`)
	errOversize    = problem.Invalid("Keycloak.TooLarge", "A user is larger than 1 MB, or the configuration is larger than 48 MB, 500,000 values or 2,000 realms.")
)

// allowance is what the configuration in all files together may still take.
type allowance struct{ bytes, values, realms int }

func configAllowance() *allowance {
	return &allowance{bytes: maxConfigBytes, values: maxConfigValues, realms: maxRealms}
}

// scanner walks one file without holding more than one value of it.
type scanner struct {
	text    *textfile.Text
	input   io.Reader
	decoder *json.Decoder
	nesting textfile.JSONNesting
	// budget is how many more bytes the decoder may buffer for the current value.
	budget int
	// found is set while a realm's users are read for the first time.
	found *findings
}

func newScanner(text *textfile.Text) *scanner {
	s := &scanner{text: text, input: text.Reader(), budget: maxUserBytes}
	s.decoder = json.NewDecoder(s)
	return s
}

func (s *scanner) Read(p []byte) (int, error) {
	if s.budget <= 0 {
		return 0, errOversize
	}
	n, err := s.input.Read(p[:min(len(p), readAhead)])
	s.budget -= n
	if tooDeep := s.nesting.Scan(p[:n]); tooDeep != nil {
		s.input = failing{tooDeep}
		return 0, tooDeep
	}
	return n, err
}

type failing struct{ err error }

func (f failing) Read([]byte) (int, error) { return 0, f.err }

// parts reads each realm's configuration and checks its users.
func (s *scanner) parts(allowed *allowance) (parts []part, err error) {
	err = s.realms(func(index int) error {
		if allowed.realms--; allowed.realms < 0 {
			return errOversize
		}
		p := part{text: s.text, index: index, found: newFindings()}
		err := s.members(func(key string) error {
			switch key {
			case "users":
				s.found = p.found
				defer func() { s.found = nil }()
				return s.eachUser(func(*User) error { p.users++; return nil })
			case "federatedUsers":
				return s.eachUser(func(*User) error { p.federated++; return nil })
			}
			p.configured = p.configured || key != "realm"
			return s.configure(&p, key, allowed)
		})
		if err == nil && p.realm.Realm == "" {
			return errNotAnExport
		}
		parts = append(parts, p)
		return err
	})
	return parts, s.explain(err)
}

// users streams the users of the realm at an index.
func (s *scanner) users(wanted int, fn func(*User) error) error {
	return s.explain(s.realms(func(index int) error {
		return s.members(func(key string) error {
			switch {
			case key == "users" && index == wanted:
				return s.eachUser(fn)
			case key == "users", key == "federatedUsers":
				return s.eachUser(func(*User) error { return nil })
			}
			_, err := s.value(maxConfigBytes)
			return err
		})
	}))
}

// realms calls fn just inside each realm object.
func (s *scanner) realms(fn func(index int) error) error {
	first, err := s.decoder.Token()
	switch {
	case first == json.Delim('{'):
		err = fn(0)
	case first == json.Delim('['):
		for index := 0; err == nil && s.decoder.More(); index++ {
			if err = s.expect('{', errNotAnExport); err == nil {
				err = fn(index)
			}
		}
		if err == nil {
			err = s.expect(']', errNotAnExport)
		}
	case !errors.Is(err, textfile.ErrTooDeep):
		return errNotAnExport
	}
	if err != nil {
		return err
	}
	if _, err := s.decoder.Token(); !errors.Is(err, io.EOF) {
		return s.errorAt(s.decoder.InputOffset(), "more text follows the export. Give each file separately")
	}
	return nil
}

func (s *scanner) members(fn func(key string) error) error {
	for s.decoder.More() {
		token, err := s.decoder.Token()
		if err != nil {
			return err
		}
		key, _ := token.(string)
		if err := fn(key); err != nil {
			return err
		}
	}
	return s.expect('}', errNotAnExport)
}

func (s *scanner) expect(delimiter json.Delim, otherwise error) error {
	token, err := s.decoder.Token()
	if err == nil && token != delimiter {
		return otherwise
	}
	return err
}

func (s *scanner) value(limit int) (raw json.RawMessage, err error) {
	s.budget = limit + readAhead
	err = s.decoder.Decode(&raw)
	s.budget = maxUserBytes
	return raw, err
}

func (s *scanner) configure(p *part, key string, allowed *allowance) error {
	raw, err := s.value(allowed.bytes)
	if err != nil {
		return err
	}
	allowed.values -= bytes.Count(raw, []byte(","))
	if allowed.bytes -= len(raw); allowed.bytes < 0 || allowed.values < 0 {
		return errOversize
	}
	t := fieldsOf(reflect.TypeFor[Realm]())[strings.ToLower(key)]
	if t != nil {
		realm := reflect.ValueOf(&p.realm).Elem()
		names := []string{key, inFull[strings.ToLower(key)]}
		for _, name := range names {
			if field := realm.FieldByNameFunc(func(f string) bool { return strings.EqualFold(f, name) }); field.IsValid() && err == nil {
				t, err = field.Type(), s.unmarshal(raw, key, field.Addr().Interface())
			}
		}
	}
	if err == nil {
		p.found.member("Realm", key, key, t, raw)
	}
	return err
}

// inFull names the second field of Realm that a key fills.
var inFull = map[string]string{"components": "Parts", "identityprovidermappers": "ProviderMappers"}

func (s *scanner) eachUser(fn func(*User) error) error {
	token, err := s.decoder.Token()
	if err != nil || token == nil {
		return err
	}
	if token != json.Delim('[') {
		return s.errorAt(s.decoder.InputOffset(), "users must be a list")
	}
	for s.decoder.More() {
		raw, err := s.value(maxUserBytes)
		user := User{Size: len(raw)}
		if err == nil {
			err = s.unmarshal(raw, "users", &user)
		}
		if err == nil && s.found != nil {
			s.found.walk("users", reflect.TypeFor[User](), raw)
		}
		if err == nil {
			err = fn(&user)
		}
		if err != nil {
			return err
		}
	}
	return s.expect(']', errNotAnExport)
}

// unmarshal decodes the value that was read last.
func (s *scanner) unmarshal(raw json.RawMessage, key string, into any) error {
	err := json.Unmarshal(raw, into)
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		offset := s.decoder.InputOffset() - int64(len(raw)) + wrong.Offset
		return s.errorAt(offset, fmt.Sprintf("%s can't be a JSON %.30s", strings.TrimSuffix(key+"."+wrong.Field, "."), wrong.Value))
	}
	return err
}

func (s *scanner) explain(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return problem.Invalid("Keycloak.Format", "The file ends in the middle of the export. Export or copy it again.")
	}
	syntax, ok := errors.AsType[*json.SyntaxError](err)
	if !ok {
		return err
	}
	// The decoder's own offset is unreliable after Token, so the value is read again.
	offset := s.decoder.InputOffset()
	rest, _ := io.ReadAll(s.decoder.Buffered())
	value := bytes.TrimLeft(rest, ":, \t\n")
	if again, ok := errors.AsType[*json.SyntaxError](json.Unmarshal(value, new(json.RawMessage))); ok && again.Error() == syntax.Error() {
		offset += int64(len(rest)-len(value)) + again.Offset - 1
	}
	return s.errorAt(offset, "this is not valid JSON: "+syntax.Error())
}

func (s *scanner) errorAt(offset int64, cause string) error {
	return problem.Invalid("Keycloak.Format", "On line %d, %s.", s.text.LineAt(offset), cause)
}
