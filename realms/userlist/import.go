// Package userlist imports a realm's users from CSV or JSON Lines, and exports
// them in the same form.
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

	"realmgate/internal/problem"
	"realmgate/internal/sheet"
	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/realms/imports"
	"realmgate/realms/invites"
	"realmgate/realms/outbox"
	"realmgate/realms/users"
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
	if err := rbac.Require(ctx, rbac.UserWrite); err != nil {
		return nil, err
	}
	file, err := in.One()
	if err != nil {
		return nil, err
	}
	content, err := file.Decode()
	if err != nil {
		return nil, err
	}
	reader, err := sheet.Open(content.Tracked(func(read int64) { in.Advance(read, file.Size) }), columns())
	if err != nil {
		return nil, err
	}
	if invite {
		if err := s.requireMail(ctx); err != nil {
			return nil, err
		}
	}
	return imports.Run(ctx, "user.import", in, func(ctx context.Context, report *imports.Report) error {
		return s.Users.InBulk(ctx, func(ctx context.Context, bulk *users.Bulk) error {
			r := run{bulk: bulk, report: report, rows: map[string]int{}, invite: invite}
			if err := r.all(ctx, reader); err != nil {
				return err
			}
			if content.Guessed {
				report.Note(imports.Altered, "file", file.Name, "It is not UTF-8, and was read as Windows-1252.", "Check names with accents. If they are wrong, save the file as UTF-8.")
			}
			for _, heading := range reader.Unknown {
				report.Note(imports.LeftOut, "column", heading, "No field has this name.",
					"To import it, rename it to UserName, Email, Firstname, Lastname, Groups, Roles, IsActive or PasswordHash.")
			}
			return cmp.Or(r.mistakes.Err(), r.scheduleInvites(ctx), s.warnOfOwnLoss(ctx, &r))
		})
	})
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

func (r *run) all(ctx context.Context, reader *sheet.Reader) error {
	var batch []line
	for size := 0; ; {
		row, err := reader.Next()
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
		batch = append(batch, line{Row: row})
		for _, cell := range row.Cells {
			size += len(cell.Text)
		}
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
		unclear := l.parse()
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
	// The name may be in another letter case, which must not reach the tokens.
	patch := l.patch
	patch.UserName = nil
	changes, err := r.bulk.Update(ctx, user, patch, l.passwordHash)
	if err == nil {
		r.report.Add(imports.Update, kindUser, user.UserName, changes...)
	}
	return user, err
}

func (r *run) create(ctx context.Context, l *line, login string) (*users.User, error) {
	user := &users.User{
		Profile:      users.Profile{UserName: login, Email: l.Cells[colEmail].Text, Firstname: l.Cells[colFirst].Text, Lastname: l.Cells[colLast].Text},
		PasswordHash: l.passwordHash, Active: l.patch.IsActive == nil || *l.patch.IsActive,
	}
	if other := r.bulk.ByLogin(user.Email); other != nil && r.rows[other.ID] > 0 {
		return nil, problem.Conflict("Import.Duplicate", "This email is already in row %d.", r.rows[other.ID]).On(colEmail)
	}
	if err := r.bulk.Create(ctx, user, rbac.Membership{Roles: l.Cells[colRoles].List(), Groups: l.Cells[colGroups].List()}); err != nil {
		return nil, err
	}
	r.rows[user.ID] = l.Number
	r.report.Add(imports.Create, kindUser, user.UserName)
	return user, nil
}

func place(row int, heading string) string {
	if heading == "" {
		return fmt.Sprintf("row %d", row)
	}
	return fmt.Sprintf("row %d, column %s", row, heading)
}
