package sheet

import (
	"archive/zip"
	"bufio"
	"bytes"
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"

	"github.com/xuri/excelize/v2"

	"realmgate/internal/problem"
	"realmgate/internal/textfile"
)

const (
	// maxWorkbookBytes bounds the packed file, and also its parts other than sheets and
	// strings. The library holds both in memory.
	maxWorkbookBytes = 32 << 20
	maxParts         = 500
	// spillBytes is the size from which the library keeps a sheet on disk.
	spillBytes = 2 << 20
	// maxXMLDepth is far more than any sheet needs.
	maxXMLDepth = 100
)

var errWorkbookTooLarge = problem.New(http.StatusRequestEntityTooLarge, textfile.ErrTooLarge.Code,
	"The workbook is larger than 32 MB, or has more than that in pictures and styles. Save the list as CSV.")

// fromWorkbook writes as CSV the first visible sheet that has a header, or else the first. Rows keep their numbers.
func (u *Unpacked) fromWorkbook(out io.Writer, shape Shape, maxRows int) (err error) {
	defer func() {
		if cause := recover(); cause != nil { // the library trusts some of a file's indexes
			err = fmt.Errorf("read a workbook: %v", cause)
		}
		err = blame(err, "The workbook is damaged or cut short. Save it again, or save it as CSV.")
	}()
	if u.Size > maxWorkbookBytes {
		return errWorkbookTooLarge
	}
	packed, err := io.ReadAll(u.Raw())
	if err := cmp.Or(err, checkWorkbook(packed, maxRows+headerSearchLines)); err != nil {
		return err
	}
	book, err := excelize.OpenReader(bytes.NewReader(packed),
		excelize.Options{UnzipSizeLimit: textfile.MaxBytes, UnzipXMLSizeLimit: spillBytes})
	if book != nil {
		defer book.Close()
	}
	if err != nil {
		return err
	}
	sheets := slices.DeleteFunc(book.GetSheetList(), func(name string) bool {
		visible, _ := book.GetSheetVisible(name)
		return !visible
	})
	if len(sheets) == 0 {
		return errors.New("no sheet is visible")
	}
	best, mostKnown := 0, 0
	for i := 0; i < len(sheets) && mostKnown < 2; i++ {
		var head bytes.Buffer
		_ = writeSheet(&bounded{to: &head, left: headerSearchBytes}, book, sheets[i], headerSearchLines) // what it got so far will do
		if known := findHeader(head.Bytes(), shape).known; known > mostKnown {
			best, mostKnown = i, known
		}
	}
	u.Sheet = sheets[best]
	u.OtherSheets = slices.Delete(sheets, best, best+1)
	return writeSheet(out, book, u.Sheet, excelize.TotalRows)
}

func writeSheet(out io.Writer, book *excelize.File, name string, limit int) error {
	rows, err := book.Rows(name)
	if err != nil {
		return err
	}
	defer rows.Close()
	for n := 0; n < limit && rows.Next(); n++ {
		cells, err := rows.Columns()
		for i := 0; i < len(cells) && err == nil; i++ {
			_, err = io.WriteString(out, `"`+strings.ReplaceAll(cells[i], `"`, `""`)+`",`)
		}
		if err == nil {
			_, err = io.WriteString(out, "\n")
		}
		if err != nil {
			return err
		}
	}
	return rows.Error()
}

// checkWorkbook refuses by the sizes that the archive states, which its reader holds it to, and then
// by the number of rows. Last it reads the sheets through: the library ends at broken XML without a word.
func checkWorkbook(packed []byte, maxRows int) error {
	archive, err := zip.NewReader(bytes.NewReader(packed), int64(len(packed)))
	if err != nil {
		return err
	}
	var (
		sheets        []*zip.File
		total, others uint64
	)
	for _, part := range archive.File {
		size := min(part.UncompressedSize64, textfile.MaxBytes+1)
		switch name := strings.ToLower(part.Name); {
		case strings.HasPrefix(name, "xl/worksheets/sheet"), name == "xl/sharedstrings.xml":
			sheets = append(sheets, part)
		default:
			others += size
		}
		total += size
	}
	switch {
	case total > textfile.MaxBytes:
		return errUnpacksTooLarge
	case !slices.ContainsFunc(archive.File, func(part *zip.File) bool { return strings.EqualFold(part.Name, "xl/workbook.xml") }):
		return problem.Invalid("File.NotText", "The file is a ZIP archive, but no .xlsx workbook. Unpack it, or save the list as .xlsx or CSV.")
	case others > maxWorkbookBytes || len(archive.File) > maxParts:
		return errWorkbookTooLarge
	}
	for _, check := range []func(io.Reader) error{func(part io.Reader) error { return checkRows(part, maxRows) }, checkXML} {
		for _, sheet := range sheets {
			part, err := sheet.Open()
			if err != nil {
				return err
			}
			if err := cmp.Or(check(part), part.Close()); err != nil {
				return err
			}
		}
	}
	return nil
}

// checkRows counts the closing tags, which an empty row lacks.
func checkRows(part io.Reader, limit int) error {
	for tags, rows := bufio.NewReader(part), 0; rows <= limit; {
		tag, err := tags.ReadSlice('>')
		if bytes.HasSuffix(tag, []byte("</row>")) {
			rows++
		}
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil && !errors.Is(err, bufio.ErrBufferFull) {
			return err
		}
	}
	return ErrTooManyRows
}

func checkXML(part io.Reader) error {
	input := &rationed{from: part}
	for decoder, depth := xml.NewDecoder(input), 0; depth <= maxXMLDepth; {
		input.left = maxRowBytes
		token, err := decoder.Token()
		switch token.(type) {
		case xml.StartElement:
			depth++
		case xml.EndElement:
			depth--
		}
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
	}
	return errors.New("the XML is nested too deeply")
}
