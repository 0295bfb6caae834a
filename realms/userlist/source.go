package userlist

import (
	"errors"

	"realmgate/internal/problem"
	"realmgate/internal/sheet"
	"realmgate/realms/imports"
)

var errNoHeader = problem.Invalid(sheet.ErrNoHeader.Code, "The file has no header row that names a user name or an email. Above the data, "+
	"name its columns, such as UserName, Email, Firstname, Lastname, Groups, Roles and IsActive, or give its own headings a meaning.")

// source is a list that is open for reading.
type source struct {
	file    *sheet.Unpacked
	guessed bool
	reader  *sheet.Reader
	layout  *layout
}

// open refuses a list that is too large before any of it is imported. The caller closes its file.
func open(in imports.Input, choices []string) (*source, error) {
	packed, err := in.One()
	if err != nil {
		return nil, err
	}
	s := &source{}
	if s.layout, err = newLayout(choices); err != nil {
		return nil, err
	}
	if s.file, err = sheet.Unpack(packed, s.layout.shape(), imports.MaxUsers); err == nil {
		if err = s.start(in); err != nil {
			_ = s.file.Close()
		}
	}
	switch {
	case errors.Is(err, sheet.ErrTooManyRows):
		return nil, imports.ErrTooManyUsers
	case errors.Is(err, sheet.ErrNoHeader):
		err = errNoHeader
	}
	return s, imports.WithLayout(err, s.layout.describe())
}

func (s *source) start(in imports.Input) error {
	content, err := s.file.Decode()
	if err != nil {
		return err
	}
	if s.guessed = content.Guessed; content.Size > imports.MaxUsers {
		counter, err := sheet.Open(content.Reader(), s.layout.shape())
		if err != nil {
			return err
		}
		if tooMany, err := counter.Exceeds(imports.MaxUsers); tooMany {
			return imports.ErrTooManyUsers
		} else if err != nil {
			return err
		}
	}
	s.reader, err = sheet.Open(content.Tracked(func(read int64) { in.Advance(read, content.Size) }), s.layout.shape())
	if err != nil || s.reader.Headings == nil {
		return err
	}
	s.layout.settle(s.reader.Headings)
	if err := s.layout.checkLogin(); err != nil {
		_, _, _ = s.next() // for the examples
		return err
	}
	return nil
}

// next is sheet.Reader.Next for a row with its meanings, and about its size.
func (s *source) next() (l line, bytes int, err error) {
	row, err := s.reader.Next()
	if err != nil {
		return l, 0, err
	}
	for _, cell := range row.Cells {
		bytes += len(cell.Text) + len(cell.Raw)
	}
	l, err = s.layout.read(row)
	return l, bytes, err
}

// explain tells a report how the file was read.
func (s *source) explain(report *imports.Report) {
	if s.guessed {
		report.Note(imports.Altered, "file", s.file.Name, "It is not UTF-8, and was read as Windows-1252.",
			"Check names with accents. If they are wrong, save the file as UTF-8.")
	}
	for _, name := range s.file.OtherSheets {
		report.Note(imports.LeftOut, "sheet", name, "Only the sheet "+s.file.Sheet+" was read.", "To import another, move it to the front.")
	}
	s.layout.note(report)
	report.Layout = s.layout.describe()
}
