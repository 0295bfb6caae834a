package sheet

import (
	"archive/zip"
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/internal/problem"
	"realmgate/internal/textfile"
)

const (
	mainSpace  = `xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"`
	linkSpace  = `xmlns="http://schemas.openxmlformats.org/package/2006/relationships"`
	sampleBook = `<workbook ` + mainSpace + ` xmlns:r="http://schemas.openxmlformats.org/officeDocument/2006/relationships">
		<sheets><sheet name="People" sheetId="1" r:id="rId1"/></sheets></workbook>`
	sampleSheet = `<worksheet ` + mainSpace + `><sheetData>
		<row r="1"><c r="A1" t="s"><v>0</v></c><c r="B1" t="inlineStr"><is><t>Lastname</t></is></c></row>
		<row r="3"><c r="A3" t="s"><v>1</v></c><c r="B3"><v>1.5</v></c></row></sheetData></worksheet>`
	sampleStrings = `<sst ` + mainSpace + `><si><t>Email</t></si><si><r><t>a@x.io</t></r></si></sst>`
)

func workbookOf(t testing.TB, book, sheet, shared string) []byte {
	var packed bytes.Buffer
	archive := zip.NewWriter(&packed)
	for name, content := range map[string]string{
		"[Content_Types].xml": `<Types xmlns="http://schemas.openxmlformats.org/package/2006/content-types"/>`,
		"_rels/.rels": `<Relationships ` + linkSpace + `><Relationship Id="rId1" Target="xl/workbook.xml"
			Type="http://schemas.openxmlformats.org/officeDocument/2006/relationships/officeDocument"/></Relationships>`,
		"xl/_rels/workbook.xml.rels": `<Relationships ` + linkSpace + `><Relationship Id="rId1" Target="worksheets/sheet1.xml"/></Relationships>`,
		"xl/workbook.xml":            book, "xl/worksheets/sheet1.xml": sheet, "xl/sharedStrings.xml": shared,
	} {
		part, err := archive.CreateHeader(&zip.FileHeader{Name: name})
		require.NoError(t, err)
		_, err = io.WriteString(part, content)
		require.NoError(t, err)
	}
	require.NoError(t, archive.Close())
	return packed.Bytes()
}

// unpacked returns a file as text. One that is refused must be the caller's fault, and gives "".
func unpacked(t testing.TB, file []byte) string {
	u, err := Unpack(textfile.FromBytes("", file), testShape, 100)
	if err != nil {
		require.True(t, errors.Is(err, ErrTooManyRows) || problem.From(err).CallerFault(), err)
		return ""
	}
	defer u.Close()
	content, err := io.ReadAll(u.Raw())
	require.NoError(t, err)
	return string(content)
}

// FuzzWorkbook changes the parts inside an archive that is sound, which FuzzUnpack would seldom get past.
func FuzzWorkbook(f *testing.F) {
	require.Equal(f, "\"Email\",\"Lastname\",\n\n\"a@x.io\",\"1.5\",\n", unpacked(f, workbookOf(f, sampleBook, sampleSheet, sampleStrings)))
	f.Add(sampleBook, sampleSheet, sampleStrings)
	f.Fuzz(func(t *testing.T, book, sheet, shared string) {
		_, err := readAll(unpacked(t, workbookOf(t, book, sheet, shared)))
		require.True(t, err == nil || problem.From(err).CallerFault(), err)
	})
}

func FuzzUnpack(f *testing.F) {
	var packed bytes.Buffer
	zipper := gzip.NewWriter(&packed)
	_, err := io.WriteString(zipper, jsonRows)
	require.NoError(f, errors.Join(err, zipper.Close()))
	require.Equal(f, jsonRows, unpacked(f, packed.Bytes()))
	f.Add(packed.Bytes())
	f.Add(workbookOf(f, sampleBook, sampleSheet, sampleStrings))
	f.Fuzz(func(t *testing.T, file []byte) { unpacked(t, file) })
}
