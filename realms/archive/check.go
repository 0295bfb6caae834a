package archive

import (
	"bufio"
	"cmp"
	"errors"
	"io"
	"time"

	"realmgate/internal/seal"
)

// Label says what an archive was made of.
type Label struct {
	RealmID string
	Slug    string
	TakenAt time.Time
}

// Peek opens an archive, and reads no more than its label.
func (s *Service) Peek(in io.Reader, passphrase string) (Label, error) {
	return s.inspect(in, passphrase, func(*reader) error { return nil })
}

// Check reads an archive to its end: it opens every chunk, parses every row and
// compares the checksum. A failure of in is returned as it is, not as damage.
func (s *Service) Check(in io.Reader, passphrase string) (Label, error) {
	return s.inspect(in, passphrase, func(r *reader) error {
		for _, t := range r.manifest.Tables {
			for _, err := range r.rows(t) {
				if err != nil {
					return err
				}
			}
		}
		return r.finish()
	})
}

func (s *Service) inspect(in io.Reader, passphrase string, read func(*reader) error) (Label, error) {
	source := &watchedReader{Reader: in}
	r, err := s.open(source, passphrase)
	if err == nil {
		err = read(r)
	}
	if err != nil {
		return Label{}, cmp.Or(source.failure, err)
	}
	return Label{RealmID: r.manifest.ID, Slug: r.manifest.Slug, TakenAt: r.header.TakenAt}, nil
}

func (s *Service) open(in io.Reader, passphrase string) (*reader, error) {
	return newReader(bufio.NewReader(in), func(h *header) (seal.Key, error) {
		return h.unlock(s.store.Settings.MasterKeys(), passphrase, &s.deriver)
	})
}

// watchedReader remembers why reading failed.
type watchedReader struct {
	io.Reader
	failure error
}

func (r *watchedReader) Read(into []byte) (int, error) {
	n, err := r.Reader.Read(into)
	if err != nil && !errors.Is(err, io.EOF) {
		r.failure = err
	}
	return n, err
}
