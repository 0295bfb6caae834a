package backups

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"path"
	"regexp"
	"slices"
	"strconv"
	"time"

	"realmgate/internal/blob"
	"realmgate/internal/spool"
)

// A store has a folder for each realm, named <slug>_<ID> since a slug can be used again.
// An archive in it is <number>-<time>-<fingerprint>.archive. The number gives the
// order, which a wrong clock can't upset.
const (
	extension  = ".archive"
	timeLayout = "20060102T150405Z"
	// purgedName marks the folder of a realm that was purged.
	purgedName = "purged"
)

var (
	folderPattern  = regexp.MustCompile(`^([a-z0-9-]+)_([0-9a-f-]{36})$`)
	archivePattern = regexp.MustCompile(`^(\d{6,15})-(\d{8}T\d{6}Z)-([0-9a-f]+)\.archive$`)
)

func folderOf(slug, realmID string) string { return slug + "_" + realmID }

// entry is one archive in a store.
type entry struct {
	blob.Object
	number      int64
	takenAt     time.Time
	fingerprint string
}

func newEntry(folder string, number int64, takenAt time.Time, fingerprint string, size int64) entry {
	name := fmt.Sprintf("%s/%06d-%s-%s%s", folder, number, takenAt.UTC().Format(timeLayout), fingerprint, extension)
	return entry{blob.Object{Name: name, Size: size}, number, takenAt.UTC().Truncate(time.Second), fingerprint}
}

func parseEntry(object blob.Object) (entry, bool) {
	parts := archivePattern.FindStringSubmatch(path.Base(object.Name))
	if parts == nil {
		return entry{}, false
	}
	number, _ := strconv.ParseInt(parts[1], 10, 64) // the pattern bounds it
	takenAt, err := time.Parse(timeLayout, parts[2])
	return entry{object, number, takenAt, parts[3]}, err == nil
}

func newestFirst(a, b entry) int {
	return cmp.Or(cmp.Compare(b.number, a.number), cmp.Compare(b.Name, a.Name))
}

// shelf is what a store holds of one realm. Files of other names are not ours, and are left alone.
type shelf struct {
	files    blob.Store
	folder   string
	archives []entry // the newest first
	purged   bool
}

func readShelf(ctx context.Context, files blob.Store, slug, realmID string) (shelf, error) {
	s := shelf{files: files, folder: folderOf(slug, realmID)}
	err := files.List(ctx, s.folder, func(object blob.Object) {
		if e, ours := parseEntry(object); ours && path.Dir(object.Name) == s.folder {
			s.archives = append(s.archives, e)
		}
		s.purged = s.purged || object.Name == s.purgedMark()
	})
	slices.SortFunc(s.archives, newestFirst)
	return s, errStore(err)
}

func (s shelf) purgedMark() string { return s.folder + "/" + purgedName }

func (s shelf) delete(ctx context.Context, archives []entry) error {
	for _, e := range archives {
		if err := s.files.Delete(ctx, e.Name); err != nil {
			return errStore(err)
		}
	}
	return nil
}

// fetch returns an archive as a file, since a restore reads it twice.
func fetch(ctx context.Context, files blob.Store, name string) (io.ReadSeekCloser, error) {
	source, err := files.Get(ctx, name)
	if err != nil {
		return nil, errStore(err)
	}
	if file, local := source.(io.ReadSeekCloser); local {
		return file, nil
	}
	defer source.Close()
	file, err := spool.Copy(source)
	if err != nil {
		return nil, errStore(fmt.Errorf("copy %s to a temporary file: %w", files.Address(name), err))
	}
	return file, nil
}
