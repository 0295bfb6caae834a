package sheet

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"io/fs"
	"net/http"

	"realmgate/internal/problem"
	"realmgate/internal/spool"
	"realmgate/internal/textfile"
)

var (
	// ErrTooManyRows refuses a workbook before any of its rows is read.
	ErrTooManyRows = errors.New("the workbook has too many rows")

	errUnpacksTooLarge = problem.New(http.StatusRequestEntityTooLarge, textfile.ErrTooLarge.Code,
		"The file unpacks to more than 256 MB. Split it and import the parts one after another.")
)

// Unpacked is a file as text. Close it after use.
type Unpacked struct {
	*textfile.File
	// Sheet names the sheet of a workbook that was taken, and OtherSheets those that were not.
	Sheet       string
	OtherSheets []string

	temporary *spool.File
}

// Close removes what Unpack made, and leaves the original open.
func (u *Unpacked) Close() error {
	if u.temporary == nil {
		return nil
	}
	return u.temporary.Close()
}

// Unpack turns an .xlsx workbook into CSV and a gzip file into its content. It returns any other file as it is.
func Unpack(f *textfile.File, shape Shape, maxRows int) (*Unpacked, error) {
	head, _ := io.ReadAll(io.LimitReader(f.Raw(), 4))
	u := &Unpacked{File: f}
	var fill func(io.Writer) error
	switch {
	case bytes.HasPrefix(head, []byte("\x1F\x8B")):
		fill = func(out io.Writer) error { return gunzip(out, f.Raw()) }
	case string(head) == "PK\x03\x04":
		fill = func(out io.Writer) error { return u.fromWorkbook(out, shape, maxRows) }
	case string(head) == "\xD0\xCF\x11\xE0":
		return nil, problem.Invalid("File.NotText",
			"The workbook is an old .xls file, or has a password. Save it as .xlsx without one, or as CSV.")
	default:
		return u, nil
	}
	temporary, err := spool.Write(func(file io.Writer) error {
		out := bufio.NewWriter(&bounded{to: file, left: textfile.MaxBytes})
		if err := fill(out); err != nil {
			return err
		}
		return out.Flush()
	})
	if err != nil {
		return nil, err
	}
	u.File, u.temporary = textfile.New(f.Name, temporary, temporary.Size), temporary
	return u, nil
}

func gunzip(out io.Writer, packed io.Reader) error {
	content, err := gzip.NewReader(packed)
	if err == nil {
		_, err = io.Copy(out, content) //nolint:gosec // out is bounded
	}
	return blame(err, "The gzip file is damaged or cut short. Download it again.")
}

// blame puts a library's error down to the file, unless it is one of ours or the disk's.
func blame(err error, detail string) error {
	_, explained := errors.AsType[*problem.Error](err)
	if _, local := errors.AsType[*fs.PathError](err); err == nil || explained || local || errors.Is(err, ErrTooManyRows) {
		return err
	}
	return problem.Invalid("File.Format", "%s", detail)
}

type bounded struct {
	to   io.Writer
	left int
}

func (b *bounded) Write(p []byte) (int, error) {
	if b.left -= len(p); b.left < 0 {
		return 0, errUnpacksTooLarge
	}
	return b.to.Write(p)
}
