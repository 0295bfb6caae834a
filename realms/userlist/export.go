package userlist

import (
	"bufio"
	"context"
	"encoding/json"
	"io"
	"strconv"

	"realmgate/internal/problem"
	"realmgate/internal/sheet"
	"realmgate/rbac"
	"realmgate/realms/users"
	"realmgate/tenancy/audit"
)

// Format is a file format of an export.
type Format string

// The formats.
const (
	CSV       Format = "csv"
	JSONLines Format = "jsonl"
)

// record is a line of JSON Lines. It has the columns of the CSV.
type record struct {
	users.Profile
	Groups, Roles []string
	IsActive      bool
}

func (f Format) check() error {
	if f != CSV && f != JSONLines {
		return problem.Invalid("Request.Invalid", "The format must be csv or jsonl.").On("format")
	}
	return nil
}

// Export writes every user in a form that Import reads. Password hashes never leave.
func (s *Service) Export(ctx context.Context, out io.Writer, format Format) error {
	if err := problem.Join(rbac.Require(ctx, rbac.UserRead), format.check()); err != nil {
		return err
	}
	asked := audit.Diff(nil, &struct{ Format Format }{format})
	if err := audit.Record(ctx, audit.Entry{Action: "user.export_list", Target: audit.Target{Type: "user"}, Changes: asked}); err != nil {
		return err
	}
	buffered := bufio.NewWriter(out)
	table, lines := sheet.NewWriter(buffered), json.NewEncoder(buffered)
	lines.SetEscapeHTML(false)
	write := func(a users.Account) error { return lines.Encode(record{a.Profile, a.Groups, a.Roles, a.IsActive}) }
	if format == CSV {
		// Without the byte-order mark, Excel garbles accents.
		_ = table.Write("\uFEFF"+colUserName, colEmail, colFirst, colLast, colGroups, colRoles, colActive)
		write = func(a users.Account) error {
			return table.Write(a.UserName, a.Email, a.Firstname, a.Lastname, sheet.JoinList(a.Groups), sheet.JoinList(a.Roles), strconv.FormatBool(a.IsActive))
		}
	}
	err := s.Users.InOrder(ctx, func(accounts []users.Account) error {
		for _, account := range accounts {
			if err := write(account); err != nil {
				return err
			}
		}
		return nil
	})
	if err == nil {
		err = table.Flush()
	}
	if err != nil {
		return err
	}
	return buffered.Flush()
}
