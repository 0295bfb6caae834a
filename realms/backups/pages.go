package backups

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"realmgate/internal/problem"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/realms"
	"realmgate/realms/archive"
)

// The choices of what to do about revocations.
const (
	keepRevocations = "keep"
	revokeSessions  = "revoke"
	reviveAll       = "revive"
)

type backupPage struct {
	Slug, DisplayName, BaseDomain string
	IsControlPlane                bool
	Backup                        realms.StoredBackup
	Preview                       archive.Restored
	// Failure is why the archive can't be restored.
	Failure string
}

// Revived is what a restore in place is confirmed on. What people end in their daily use counts
// by its kind alone, since a busy realm could otherwise never be restored.
func (p backupPage) Revived() []string {
	routine := []string{"passwords", "emails", "second-factors", "consents", "sessions", "refresh-tokens", "access-tokens", "links"}
	if p.Preview.NotCompared != "" {
		return []string{"Not known"}
	}
	lines := make([]string, len(p.Preview.Revived))
	for i, kind := range p.Preview.Revived {
		if lines[i] = kind.Description; slices.Contains(routine, kind.Kind) {
			continue
		}
		lines[i] += fmt.Sprintf(" (%d)", kind.Count)
		if len(kind.Examples) > 0 {
			lines[i] += ": " + strings.Join(kind.Examples, ", ")
		}
	}
	return lines
}

func realmPath(slug string) string { return "/admin/realms/" + slug }

func (s *Service) mountPages(r *routes.Router) {
	const all, one = "/admin/realms/{slug}/backups", "/admin/realms/{slug}/backups/{name}"
	write := routes.Needs(rbac.RealmWrite)
	r.Page(long(routes.Post(all, "realm.backup", write)), s.postBackup)
	r.Page(long(routes.Get(one, "realm.restore", write)), s.showBackup)
	r.Form(long(routes.Post(one+"/restore", "realm.restore", write)), s.postRestore, s.showBackup)
	r.Form(long(routes.Post(one+"/copy", "realm.restore_copy", write)), s.postCopy, func(ctx context.Context, v *routes.Visit) error {
		return s.renderBackup(ctx, v, !v.Unseen()) // a copy does not depend on the preview
	})
}

func (s *Service) postBackup(ctx context.Context, v *routes.Visit) error {
	_, written, err := s.backUpNow(ctx, v.Param("slug"))
	message := "The realm is backed up."
	if !written {
		message = "Nothing has changed since the last backup, and that one is in good order."
	}
	return v.Finish(err, realmPath(v.Param("slug")), message)
}

func (s *Service) showBackup(ctx context.Context, v *routes.Visit) error {
	return s.renderBackup(ctx, v, true)
}

func (s *Service) renderBackup(ctx context.Context, v *routes.Visit, withPreview bool) error {
	realm, e, err := s.findArchive(ctx, v.Param("slug"), v.Param("name"))
	if err != nil {
		return err
	}
	page := backupPage{
		Slug: realm.Slug, DisplayName: realm.DisplayName, BaseDomain: s.store.Settings.BaseDomain, IsControlPlane: realm.IsControlPlane(),
		Backup: s.show(e),
	}
	if withPreview {
		page.Preview, err = s.preview(ctx, realm, e)
	}
	if err != nil {
		if !problem.From(err).CallerFault() {
			return err
		}
		page.Failure = problem.From(err).Detail
	}
	return v.Render("backups/backup", page)
}

func (s *Service) postRestore(ctx context.Context, v *routes.Visit) error {
	choice := v.Field("Revocations")
	if choice != keepRevocations && choice != revokeSessions && choice != reviveAll {
		return problem.Invalid("Request.Invalid", "Choose what becomes of the things that have ended since the backup.").On("Revocations")
	}
	restored, err := s.restoreInPlace(ctx, v.Param("slug"), v.Param("name"), BackupRestore{
		Confirm: v.Field("Confirm"), KeepRevocations: choice == keepRevocations, RevokeSessions: choice == revokeSessions,
	})
	if err != nil {
		return err
	}
	next := realmPath(restored.Realm.Slug)
	if restored.NoAdmin {
		return v.Warn(next, "The realm is restored, and has no admin now. Make one with realmgate recover bootstrap-admin.")
	}
	return v.Redirect(next, "The realm is restored. The replaced database is kept until you drop it.")
}

func (s *Service) postCopy(ctx context.Context, v *routes.Visit) error {
	restored, err := s.restoreAsCopy(ctx, v.Param("slug"), v.Param("name"), BackupCopy{Slug: v.Field("Slug"), Domains: v.List("Domains")})
	if err != nil {
		return err
	}
	return v.Redirect(realmPath(restored.Realm.Slug), "This is the copy. It has new keys, and no sessions, tokens, invites or webhooks.")
}
