package archive

import (
	"bytes"
	"crypto/rand"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/google/uuid"
	"github.com/stretchr/testify/require"

	"realmgate/internal/problem"
	"realmgate/internal/seal"
	"realmgate/internal/tables"
	"realmgate/migrations"
)

var sampleTable = tables.Table{Name: "sample", Columns: []tables.Column{{Name: "a", Kind: tables.Bytes}, {Name: "b", Kind: tables.Text}}}

func writeSample(t *testing.T, master seal.Key, rows ...tables.Row) []byte {
	var file bytes.Buffer
	key, h := seal.NewKey(), header{Slug: "acme"}
	h.lock(key, master, "", nil)
	w, err := newWriter(&file, h, key, manifest{Tables: []tables.Table{sampleTable}})
	require.NoError(t, err)
	_, err = w.table(func(yield func(tables.Row, error) bool) {
		for _, row := range rows {
			yield(row, nil)
		}
	})
	require.NoError(t, errors.Join(err, w.close()))
	return file.Bytes()
}

func readSample(file []byte, master seal.Key) (rows []tables.Row, err error) {
	r, err := newReader(bytes.NewReader(file), func(h *header) (seal.Key, error) {
		return h.unlock(slices.Values([]seal.Key{master}), "", nil)
	})
	if err != nil {
		return nil, err
	}
	for row, err := range r.rows(sampleTable) {
		if err != nil {
			return nil, err
		}
		rows = append(rows, row)
	}
	return rows, r.finish()
}

func TestEveryChangeToAnArchiveBreaksItsChecksum(t *testing.T) {
	file := writeSample(t, seal.NewKey(), tables.Row{nil, []byte("x")})
	require.NoError(t, checkSum(bytes.NewReader(file)))
	variants := [][]byte{append(slices.Clone(file), 0)}
	for i := range file {
		flipped := slices.Clone(file)
		flipped[i] ^= 0x10
		variants = append(variants, flipped, file[:i])
	}
	for _, variant := range variants {
		err := checkSum(bytes.NewReader(variant))
		require.Error(t, err)
		require.True(t, problem.From(err).CallerFault(), err)
	}
}

func TestAMendedChecksumDoesNotHideAChange(t *testing.T) {
	master, noise := seal.NewKey(), make([]byte, 3*chunkSize)
	rand.Read(noise)
	rows := []tables.Row{{noise, []byte("a password hash")}, {nil, {}}}
	file := writeSample(t, master, rows...)
	require.NotContains(t, string(file), "a password hash")
	read, err := readSample(file, master)
	require.NoError(t, err)
	require.Equal(t, rows, read)

	var frames [][]byte
	for reader, _ := newFrameReader(bytes.NewReader(file)); ; {
		frame, err := reader.next()
		if errors.Is(err, io.EOF) {
			break
		}
		frames = append(frames, frame)
	}
	for name, changed := range map[string][][]byte{
		"another header":      slices.Concat([][]byte{bytes.Replace(frames[0], []byte("acme"), []byte("evil"), 1)}, frames[1:]),
		"chunks out of order": slices.Concat(frames[:2], frames[3:4], frames[2:3], frames[4:]),
		"no last chunk":       frames[:len(frames)-1],
		"a chunk too many":    append(slices.Clone(frames), frames[1]),
	} {
		var mended bytes.Buffer
		w, _ := newFrameWriter(&mended)
		for _, frame := range changed {
			require.NoError(t, w.write(frame))
		}
		require.NoError(t, errors.Join(w.close(), checkSum(bytes.NewReader(mended.Bytes()))))
		_, err := readSample(mended.Bytes(), master)
		require.True(t, problem.HasCode(err, "Archive.Damaged"), "%s: %v", name, err)
	}
}

func TestAnArchiveMustDescribeAValidRealm(t *testing.T) {
	valid := manifest{ID: uuid.NewString(), Slug: "acme", Domains: []string{"acme.example"}, SchemaVersion: 1}
	_, err := valid.realm()
	require.NoError(t, err)
	for _, c := range []struct {
		code string
		edit func(*manifest)
	}{
		{"Archive.TooNew", func(m *manifest) { m.SchemaVersion = migrations.Realm.Latest() + 1 }},
		{"Archive.Damaged", func(m *manifest) { m.SchemaVersion = 0 }},
		{"Archive.Damaged", func(m *manifest) { m.ID = "" }},
		{"Archive.Damaged", func(m *manifest) { m.Slug = "/../acme" }},
		{"Archive.Damaged", func(m *manifest) { m.Domains = []string{"acme.example/path"} }},
		{"Archive.Damaged", func(m *manifest) { m.Domains = nil }},
	} {
		m := valid
		c.edit(&m)
		_, err := m.realm()
		require.True(t, problem.HasCode(err, c.code), "%+v: %v", m, err)
	}
	require.True(t, problem.HasCode(checkSum(strings.NewReader(Magic+"2\n")), "Archive.TooNew"))
}
