package users

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
)

// ErrWithheld is what an export returns for a caller who may not see its part.
var ErrWithheld = errors.New("withheld")

// Panel is a card that another feature adds to the admin's page of a user.
type Panel struct {
	Title, Hint string
	Facts       []Fact
	// Actions are shown only to an admin who may change the user.
	Actions []Action
}

// Fact is a line of a Panel.
type Fact struct{ Label, Value string }

// Action is a button that posts to Path. With a Question it asks first, and Hint
// gives the consequence. The route behind it must check the rights itself.
type Action struct{ Label, Path, Question, Hint string }

// extensions are what other features add. Add everything before serving.
type extensions struct {
	panels    []func(context.Context, *User) (*Panel, error)
	exporters map[string]func(context.Context, *User) (any, error)
	voiders   []func(ctx context.Context, userID string) error
	erasers   []func(context.Context, Erased) error
	keepers   []Keeper
}

// AddPanel adds a card to the admin's page of a user. A nil Panel shows nothing.
func (e *extensions) AddPanel(panel func(context.Context, *User) (*Panel, error)) {
	e.panels = append(e.panels, panel)
}

// Panels returns the cards for a user.
func (e *extensions) Panels(ctx context.Context, user *User) ([]*Panel, error) {
	var panels []*Panel
	for _, build := range e.panels {
		panel, err := build(ctx, user)
		if err != nil {
			return nil, err
		}
		if panel != nil {
			panels = append(panels, panel)
		}
	}
	return panels, nil
}

// AddExport adds a part, such as "Consents", to the export of a user's data. The
// value is encoded as JSON, and must hold no secret.
func (e *extensions) AddExport(name string, export func(context.Context, *User) (any, error)) {
	if e.exporters == nil {
		e.exporters = map[string]func(context.Context, *User) (any, error){}
	}
	e.exporters[name] = export
}

// ExportParts returns what other features hold about a user, by the part's name.
// A part that is withheld is nil.
func (e *extensions) ExportParts(ctx context.Context, user *User) (map[string]json.RawMessage, error) {
	parts := map[string]json.RawMessage{}
	for name, export := range e.exporters {
		value, err := export(ctx, user)
		if errors.Is(err, ErrWithheld) {
			parts[name], err = nil, nil
		} else if err == nil {
			parts[name], err = json.Marshal(value)
		}
		if err != nil {
			return nil, fmt.Errorf("export %s: %w", name, err)
		}
	}
	return parts, nil
}

// OnCredentialChange has void called in the transaction that gives a user another
// email, or in which they change their own password. It is for links that a program
// which embeds the server has mailed.
func (e *extensions) OnCredentialChange(void func(ctx context.Context, userID string) error) {
	e.voiders = append(e.voiders, void)
}

// Erased is a person who is being erased. Their account is gone already.
type Erased struct {
	ID string
	// Logins are the user names and emails that they had, and that no account has now.
	Logins []string
}

// OnErase has erase called in the transaction that erases a person. It is for
// what holds their details but is not deleted with their account.
func (e *extensions) OnErase(erase func(context.Context, Erased) error) {
	e.erasers = append(e.erasers, erase)
}

// EraseTraces runs what OnErase was given.
func (e *extensions) EraseTraces(ctx context.Context, person Erased) error {
	for _, erase := range e.erasers {
		if err := erase(ctx, person); err != nil {
			return err
		}
	}
	return nil
}
