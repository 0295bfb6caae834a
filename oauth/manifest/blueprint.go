package manifest

import (
	"context"
	"errors"
	"regexp"
	"slices"
	"strings"
	"time"

	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/internal/textfile"
	"realmgate/internal/yamldoc"
	"realmgate/realms/fleet"
	"realmgate/realms/imports"
	"realmgate/realms/settings"
	"realmgate/tenancy"
)

const lockedField = "Locked"

// secretPlace finds a secret, and the entry that holds it.
var secretPlace = regexp.MustCompile(`^([^.]+)\.(?:[^.]+\.)*(?:secret|password)\.(?:value|env|file)$`)

// blueprints applies blueprints for the control plane.
type blueprints struct {
	*Service
	applied *settings.Section[appliedBlueprint]
}

// appliedBlueprint is the version that a realm has.
type appliedBlueprint struct {
	Name      string
	Version   int64
	OrderedAt time.Time
	// Values holds name=value for each of its placeholders.
	Values []string
}

// Blueprints returns what the control plane needs to apply blueprints.
func (s *Service) Blueprints() fleet.Manifests {
	return &blueprints{s, settings.NewSection("blueprint", func() appliedBlueprint { return appliedBlueprint{} })}
}

// blueprint is a manifest with placeholders and locks, whose form has been checked.
type blueprint struct {
	*blueprints
	// root lacks the keys that only a blueprint has.
	root yamldoc.Node
	// locked holds the places of the locked entries.
	locked            map[string]bool
	quotas            yamldoc.Node
	written, redacted string
}

func (b *blueprints) Parse(written string) (fleet.Template, error) {
	if strings.ContainsAny(written, openMark+closeMark) {
		return nil, problem.Invalid("File.Format", "A blueprint can't hold the private characters U+E000 and U+E001.")
	}
	root, err := yamldoc.Parse(textfile.FromBytes("", []byte(markPlaceholders(written))))
	if err != nil {
		return nil, err
	}
	t := &blueprint{blueprints: b, root: root, locked: map[string]bool{}, written: written, redacted: written}
	var secrets []yamldoc.Node
	hidden := root.Rewrite(func(at yamldoc.Node, value string, isKey bool) string {
		if isKey || !secretPlace.MatchString(at.Place()) {
			return unmarkPlaceholders(value)
		}
		secrets = append(secrets, at)
		return "(hidden)"
	})
	if len(secrets) > 0 {
		if t.redacted, err = hidden.Text(); err != nil {
			return nil, err
		}
	}
	var a application
	if quotas, there := root.Take("Quotas"); there {
		t.quotas = quotas
	}
	t.takeLocks(&a)
	for _, at := range secrets {
		if !t.locked[secretPlace.FindStringSubmatch(at.Place())[1]] {
			a.blame(at.Blame("", "Only a locked entry can have a secret, since the tenant could otherwise have it sent elsewhere."))
		}
	}
	t.fill(&a, &filler{realm: &tenancy.Realm{Slug: "sample"}, domain: "sample.example.com", sample: true})
	return t, a.mistakes.Err()
}

func (t *blueprint) takeLocks(a *application) {
	for _, p := range t.parts() {
		node, _ := t.root.Get(p.about().field)
		entries := node.Items()
		if p.about().single {
			entries = []yamldoc.Node{node}
		}
		for _, entry := range entries {
			var locked bool
			if flag, there := entry.Take(lockedField); there {
				a.blameAll(yamldoc.Decode(flag, &locked))
			}
			if _, names := entry.Get("DefaultPermissions"); names && locked {
				a.blame(entry.Blame("DefaultPermissions", "A locked app can't name users, who could then not be deleted. Give it a group."))
			}
			t.locked[entry.Place()] = locked
		}
	}
}

// fill gives an application the manifest that the blueprint is for one realm.
func (t *blueprint) fill(a *application, f *filler) {
	f.guessed = map[string]bool{}
	a.root, a.guessed = t.root.Rewrite(f.fill), nil
	a.blameAll(f.mistakes)
	a.decode()
	a.guessed = f.guessed
}

func (t *blueprint) Redacted() string { return t.redacted }

func (t *blueprint) Quotas() (yamldoc.Node, bool) { return t.quotas, t.quotas != yamldoc.Node{} }

func (t *blueprint) Apply(ctx context.Context, order fleet.Order) (*imports.Report, error) {
	a := &application{founding: order.Mode == fleet.Found || order.Mode == fleet.Sample}
	f, err := newFiller(ctx, t.written)
	if err != nil {
		return nil, err
	}
	f.sample = order.Mode == fleet.Sample
	t.fill(a, f)
	if err := a.mistakes.Err(); err != nil {
		return nil, err
	}
	if err := t.hashClientSecrets(ctx, a); err != nil {
		return nil, err
	}
	in := imports.Input{DryRun: order.Mode == fleet.Rehearse || order.Mode == fleet.Compare}
	return imports.Run(ctx, "blueprint.apply", in, func(ctx context.Context, report *imports.Report) (err error) {
		if !in.DryRun {
			if err := t.noteVersion(ctx, order, slices.Compact(slices.Sorted(slices.Values(f.used)))); err != nil {
				return err
			}
		}
		a.report = report
		if a.following, err = startFollowing(ctx, t.locked, order.Mode == fleet.Compare); err != nil {
			return err
		}
		if err := a.follow(ctx, t.parts()); err != nil || order.Also == nil {
			return err
		}
		return order.Also(ctx)
	})
}

// noteVersion keeps a rollout that was slow from undoing one that was ordered after it.
// A refill keeps the realm's place in that order, so a rollout under way still reaches it.
func (b *blueprints) noteVersion(ctx context.Context, order fleet.Order, values []string) error {
	_, _, err := b.applied.Update(ctx, func(applied *appliedBlueprint) error {
		if order.Mode == fleet.Refill {
			if order.At = applied.OrderedAt; applied.Name != order.Blueprint || applied.Version != order.Version {
				return fleet.ErrOvertaken
			}
		}
		if applied.OrderedAt.After(order.At) {
			return fleet.ErrOvertaken
		}
		*applied = appliedBlueprint{order.Blueprint, order.Version, order.At, values}
		return nil
	})
	return err
}

func (b *blueprints) Applied(ctx context.Context) (fleet.Applied, error) {
	applied, err := b.applied.Get(ctx)
	if err != nil {
		return fleet.Applied{}, err
	}
	f, err := newFiller(ctx, strings.Join(applied.Values, "\n"))
	return fleet.Applied{Blueprint: applied.Name, Version: applied.Version, Outdated: slices.ContainsFunc(applied.Values, f.differs)}, err
}

func (b *blueprints) Release(ctx context.Context, at time.Time) error {
	_, err := imports.Run(ctx, "blueprint.release", imports.Input{}, func(ctx context.Context, _ *imports.Report) error {
		return errors.Join(b.noteVersion(ctx, fleet.Order{At: at}, nil), tenancy.DB(ctx).Exec("DELETE FROM blueprint_entries").Error)
	})
	return err
}

func (b *blueprints) RotateSecret(ctx context.Context, clientID string, overlapSeconds int) (string, error) {
	row, err := findManaged(ctx, ref{clientsField, clientID})
	if err != nil {
		return "", err
	}
	if row.Given == "" || row.Adopted {
		return "", problem.NotFound("Blueprint.ClientUnknown", "The blueprint has given this realm no client %q.", text.Clip(clientID, 100))
	}
	rotated, err := b.Clients.RotateSecret(ctx, clientID, overlapSeconds)
	return rotated.ClientSecret, err
}
