// Package userlist imports a realm's users from CSV, JSON or a workbook, as people and other
// systems write them, and exports them as CSV or JSON Lines.
//
// A row is matched to a user by its user name, or without one by its email. The
// columns that it has are set, and all else is left alone.
package userlist

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"

	"realmgate/internal/problem"
	"realmgate/internal/sheet"
	"realmgate/internal/text"
	"realmgate/internal/textfile"
	"realmgate/rbac"
	"realmgate/realms/imports"
	"realmgate/realms/invites"
	"realmgate/realms/outbox"
	"realmgate/realms/users"
	"realmgate/tenancy"
)

const (
	kindUser = "user"
	// batchBytes ends a batch early when its rows are huge.
	batchBytes = 4 << 20
)

// Service imports and exports the current realm's users.
type Service struct {
	Users   *users.Service
	Invites *invites.Service
	Outbox  *outbox.Service
	// RBAC, if set, lets a report warn an uploader who loses rights.
	RBAC *rbac.Service
}

// Import creates and updates the users of a list. With invite, those who have
// neither a password nor an open link, and have never signed in, get one by mail.
func (s *Service) Import(ctx context.Context, in imports.Input, invite bool) (*imports.Report, error) {
	return s.ImportWith(ctx, in, Options{Invite: invite})
}

// Options are the choices for one import.
type Options struct {
	Invite bool
	// Columns give columns another meaning than their headings have, each as HEADING=MEANING.
	Columns []string
}

// ImportWith is Import with more choices.
func (s *Service) ImportWith(ctx context.Context, in imports.Input, options Options) (*imports.Report, error) {
	if err := rbac.Require(ctx, rbac.UserWrite); err != nil {
		return nil, err
	}
	source, err := open(in, options.Columns)
	if err != nil {
		return nil, err
	}
	defer source.file.Close()
	if options.Invite {
		if err := s.requireMail(ctx); err != nil {
			return nil, err
		}
	}
	in.Files = []*textfile.File{source.file.File}
	report, err := imports.Run(ctx, "user.import", in, func(ctx context.Context, report *imports.Report) error {
		return s.Users.InBulk(ctx, func(ctx context.Context, bulk *users.Bulk) error {
			r := run{bulk: bulk, report: report, rows: map[string]int{}, invite: options.Invite}
			if err := r.all(ctx, source); err != nil {
				return err
			}
			source.explain(report)
			return cmp.Or(source.layout.checkChoices(), r.mistakes.Err(), r.scheduleInvites(ctx), s.warnOfOwnLoss(ctx, &r))
		})
	})
	return report, imports.WithLayout(err, source.layout.describe())
}

// run is one import under way.
type run struct {
	bulk     *users.Bulk
	report   *imports.Report
	mistakes imports.Mistakes
	// rows has the row of each user that the list has named so far.
	rows map[string]int

	invite, promised bool
}

func (r *run) all(ctx context.Context, source *source) error {
	var batch []line
	for size := 0; ; {
		row, bytes, err := source.next()
		if bad, ok := errors.AsType[*sheet.RowError](err); ok {
			r.mistakes.Add(bad.Row, place(bad.Row, bad.Heading), bad.Detail)
			continue
		}
		if errors.Is(err, io.EOF) {
			return r.batch(ctx, batch)
		}
		if err != nil {
			return err
		}
		if row.skipped != "" {
			r.report.Note(imports.LeftOut, "row", strconv.Itoa(row.Number), row.skipped, "Nothing, unless it is a person's account.")
			continue
		}
		batch, size = append(batch, row), size+bytes
		if len(batch) == users.BulkBatch || size > batchBytes {
			if err := r.batch(ctx, batch); err != nil {
				return err
			}
			batch, size = batch[:0], 0
		}
	}
}

func (r *run) batch(ctx context.Context, lines []line) error {
	if len(r.rows)+len(lines) > imports.MaxUsers {
		return imports.ErrTooManyUsers
	}
	var logins []string
	for _, l := range lines {
		logins = append(logins, l.Cells[colUserName].Text, l.Cells[colEmail].Text)
	}
	if err := r.bulk.Load(ctx, nil, logins); err != nil {
		return err
	}
	var named []*users.User
	for i := range lines {
		l := &lines[i]
		unclear := l.parse(tenancy.Now(ctx))
		user, err := r.store(ctx, l)
		if errors.Is(err, rbac.ErrStepUp) {
			return err
		}
		if err = problem.Join(unclear, err); err == nil {
			named = append(named, user)
		} else if refusal := problem.From(err); refusal.CallerFault() {
			r.mistakes.Refused(refusal, l.locate)
		} else {
			return err
		}
	}
	if err := r.bulk.Flush(ctx); err != nil || !r.invite {
		return err
	}
	return r.promiseInvites(ctx, named)
}

func (r *run) store(ctx context.Context, l *line) (*users.User, error) {
	login := cmp.Or(l.Cells[colUserName].Text, l.Cells[colEmail].Text)
	if login == "" {
		return nil, problem.Invalid("Request.Invalid", "The row needs a user name or an email address.")
	}
	user := r.bulk.ByLogin(login)
	// A name that is only another user's email is a conflict, and never renames that user.
	if user == nil || (l.patch.UserName != nil && text.Fold(login) != user.UserNameKey) {
		return r.create(ctx, l, login)
	}
	if row, twice := r.rows[user.ID]; twice {
		return nil, problem.Conflict("Import.Duplicate", "This user is already in row %d.", row).On(colUserName)
	}
	r.rows[user.ID] = l.Number
	// Otherwise a repeat would undo the password that a person has chosen since.
	if user.PasswordHash != "" && l.passwordHash != "" {
		if user.PasswordHash != l.passwordHash {
			r.report.Note(imports.LeftOut, "password hash", user.UserName, "The user already has a password, which stays.", "To replace it, send the user a reset link.")
		}
		l.passwordHash = ""
	}
	l.fallBackOnFullName(user.Profile)
	r.fitDirectoryGroups(l, r.bulk.Membership(user).Groups)
	// The name may be in another letter case, which must not reach the tokens.
	patch := l.patch
	patch.UserName, patch.Attributes = nil, l.withAttributes(user.Attributes)
	if *cmp.Or(patch.Email, &user.Email) == "" {
		patch.EmailVerified = nil
	}
	changes, err := r.bulk.Update(ctx, user, patch, l.passwordHash)
	if err == nil {
		r.report.Add(imports.Update, kindUser, user.UserName, changes...)
	}
	return user, err
}

func (r *run) create(ctx context.Context, l *line, login string) (*users.User, error) {
	l.fallBackOnFullName(users.Profile{})
	r.fitDirectoryGroups(l, nil)
	p := l.patch
	user := &users.User{
		Profile:      users.Profile{UserName: login, Email: l.newEmail(), Firstname: orZero(p.Firstname), Lastname: orZero(p.Lastname)},
		PasswordHash: l.passwordHash, EmailVerified: orZero(p.EmailVerified), Attributes: l.withAttributes(nil),
		Active: *cmp.Or(p.IsActive, new(!l.stateWithheld)),
	}
	if p.IsActive == nil && l.stateWithheld {
		r.report.Note(imports.Altered, kindUser, login, "The list leaves their state empty, so they are disabled.",
			"Enable those who should sign in.")
	}
	if other := r.bulk.ByLogin(user.Email); other != nil && r.rows[other.ID] > 0 {
		return nil, problem.Conflict("Import.Duplicate", "This email is already in row %d.", r.rows[other.ID]).On(colEmail)
	}
	if err := r.bulk.Create(ctx, user, rbac.Membership{Roles: orZero(p.Roles), Groups: orZero(p.Groups)}); err != nil {
		return nil, err
	}
	r.rows[user.ID] = l.Number
	r.report.Add(imports.Create, kindUser, user.UserName)
	return user, nil
}

func orZero[T any](value *T) T { return *cmp.Or(value, new(T)) }

func place(row int, heading string) string {
	if heading == "" {
		return fmt.Sprintf("row %d", row)
	}
	return fmt.Sprintf("row %d, column %s", row, heading)
}
