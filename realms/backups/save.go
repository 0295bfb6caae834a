package backups

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"time"

	"realmgate/internal/blob"
	"realmgate/internal/problem"
	"realmgate/internal/spool"
	"realmgate/realms/archive"
	"realmgate/tenancy"
)

const (
	// silenceLimit ends a backup whose database has stopped giving rows, so that it holds up no other.
	silenceLimit = 5 * time.Minute
	// smallPool is the size up to which a pool can't spare a connection for a paced read.
	smallPool      = 3
	cleanUpTimeout = 10 * time.Second
)

var errSilent = errors.New("the realm's database has stopped answering")

// saving says how to save a realm.
type saving struct {
	files      blob.Store
	passphrase string
	keep       int // 0 keeps all
	pace       *pacer
	// audited records each archive that is written in the system realm's log.
	audited bool
}

// saved is the archive that holds all of a realm as it was a moment ago.
type saved struct {
	entry
	written bool
	// untidy is why older archives could not be removed.
	untidy error
}

// taken is an archive in a temporary file.
type taken struct {
	*spool.File
	archive.Summary
}

// save makes sure that the store has a good archive of a realm as it is now. It
// reads the whole realm to learn whether that has changed, so no way of changing it
// can go unnoticed. It deletes only archives that it listed before it had a good
// one, so two processes that save one realm at once can't delete each other's.
func (s *Service) save(ctx context.Context, realm *tenancy.Realm, how saving) (saved, error) {
	stock, err := readShelf(ctx, how.files, realm.Slug, realm.ID)
	if err != nil {
		return saved{}, err
	}
	now, err := s.take(ctx, realm, how)
	if err != nil {
		return saved{}, err
	}
	defer func() { _ = now.Close() }()

	older, number := stock.archives, int64(1)
	var damaged []entry
	if len(older) > 0 {
		number = older[0].number + 1
	}
	if len(older) > 0 && older[0].fingerprint == now.Fingerprint {
		switch err := s.readBack(ctx, realm, older[0], how); {
		case err == nil:
			return saved{entry: older[0], untidy: stock.tidy(ctx, older[1:], how.keep)}, nil
		case problem.HasCode(err, "Archive.Damaged"), problem.HasCode(err, "Archive.Unknown"):
			s.store.Log.Warn("a stored archive is damaged, and is made again", "archive", how.files.Address(older[0].Name), "error", err)
			damaged, older = older[:1], older[1:]
		case !errors.Is(err, fs.ErrNotExist) && !problem.From(err).CallerFault(): // not, say, another passphrase
			return saved{}, errStore(err)
		}
	}
	// The system realm's archive must hold its own record, or the record would change the realm once more.
	if how.audited && realm.IsControlPlane() {
		s.config.Realms.Note(ctx, "realm.backup", realm, nil)
		again, err := s.take(ctx, realm, how)
		if err != nil {
			return saved{}, err
		}
		_ = now.Close()
		now = again
	}
	fresh := newEntry(stock.folder, number, now.TakenAt, now.Fingerprint, now.Size)
	if err := s.put(ctx, realm, fresh, now, how); err != nil {
		return saved{}, err
	}
	if how.audited && !realm.IsControlPlane() {
		s.config.Realms.Note(ctx, "realm.backup", realm, nil)
	}
	return saved{entry: fresh, written: true, untidy: errors.Join(stock.delete(ctx, damaged), stock.tidy(ctx, older, how.keep))}, nil
}

// take writes to a temporary file, so that a slow store holds no database connection.
func (s *Service) take(ctx context.Context, realm *tenancy.Realm, how saving) (t taken, err error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	watchdog := time.AfterFunc(silenceLimit, func() { cancel(errSilent) })
	defer watchdog.Stop()
	pace := how.pace
	if s.store.Stats().Servers[realm.Server].Size <= smallPool {
		pace = nil
	}
	t.File, err = spool.Write(func(file io.Writer) (err error) {
		t.Summary, err = s.config.Archives.Write(ctx, realm, stepWriter{file, func() {
			watchdog.Reset(silenceLimit)
			pace.rest(ctx)
		}}, how.passphrase)
		return err
	})
	if err != nil && errors.Is(context.Cause(ctx), errSilent) {
		err = errSilent
	}
	return t, err
}

// put leaves no archive behind that it could not read back.
func (s *Service) put(ctx context.Context, realm *tenancy.Realm, e entry, content io.ReaderAt, how saving) error {
	if err := how.files.Put(ctx, e.Name, content, e.Size); err != nil {
		return errStore(err)
	}
	err := s.readBack(ctx, realm, e, how)
	if err == nil {
		return nil
	}
	if ctx.Err() != nil { // the next run checks it
		return ctx.Err()
	}
	ctx, cancel := context.WithTimeout(ctx, cleanUpTimeout)
	defer cancel()
	if err := how.files.Delete(ctx, e.Name); err != nil {
		s.store.Log.Warn("could not remove an archive that failed its check", "archive", how.files.Address(e.Name), "error", err)
	}
	return errStore(fmt.Errorf("%s could not be read back (%s)", how.files.Address(e.Name), err.Error()))
}

func (s *Service) readBack(ctx context.Context, realm *tenancy.Realm, e entry, how saving) error {
	file, err := how.files.Get(ctx, e.Name)
	if err != nil {
		return err
	}
	defer file.Close()
	label, err := s.config.Archives.Check(stepReader{file, func() { how.pace.rest(ctx) }}, how.passphrase)
	if err == nil && (label.RealmID != realm.ID || !label.TakenAt.Truncate(time.Second).Equal(e.takenAt)) {
		return problem.Invalid("Archive.Damaged", "The file holds another archive than its name says.")
	}
	return err
}

// tidy runs once the realm has a good archive, which is not among older.
func (s shelf) tidy(ctx context.Context, older []entry, keep int) error {
	if s.purged { // the realm has been restored since
		if err := s.files.Delete(ctx, s.purgedMark()); err != nil {
			return errStore(err)
		}
	}
	if keep == 0 || len(older) < keep {
		return nil
	}
	return s.delete(ctx, older[keep-1:])
}
