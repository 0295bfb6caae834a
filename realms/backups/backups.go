// Package backups keeps archives of every realm in a folder or an S3 bucket.
//
//	How archives are named and found        shelf.go
//	Write, read back, prune                 save.go
//	Which node saves which realm, and when  schedule.go, state.go
//	The control plane's pages and routes    restore.go, api.go, pages.go
//	Every realm at once, by command         all_backup.go, all_restore.go
//
// The store alone says which archives exist. The registry holds only due times
// and outcomes, which are made again when they are lost.
package backups

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"io"
	"net/http"

	"realmgate/configs"
	"realmgate/internal/blob"
	"realmgate/internal/problem"
	"realmgate/rbac"
	"realmgate/realms"
	"realmgate/realms/archive"
	"realmgate/tenancy"
)

var errOff = problem.Conflict("Backup.Off", "This deployment has no backup store. Set REALMGATE_BACKUP_URL on every node.")

// Config is what a Service needs.
type Config struct {
	Settings configs.Backup
	Store    *tenancy.Store
	Realms   *realms.Service
	Archives *archive.Service
	RBAC     *rbac.Service
}

// Service runs the schedule and works on stored backups. Its methods run in the
// system realm's context.
type Service struct {
	config Config
	store  *tenancy.Store
	files  blob.Store // nil without a schedule
}

// New returns a Service. It touches neither the store nor any database.
func New(config Config) (_ *Service, err error) {
	s := &Service{config: config, store: config.Store}
	if config.Settings.URL != "" {
		s.files, err = blob.Open(config.Settings.URL, config.Settings.S3)
	}
	return s, err
}

// Enabled reports whether the deployment has a backup store, and so a schedule.
func (s *Service) Enabled() bool { return s.files != nil }

// CheckStore does all that the schedule needs of the store: it writes a small
// file, lists it, reads it back and deletes it.
func (s *Service) CheckStore(ctx context.Context) (err error) {
	if !s.Enabled() {
		return errOff
	}
	folder := "probe-" + rand.Text()
	name, content := folder+"/probe", []byte(folder)
	if err := s.files.Put(ctx, name, bytes.NewReader(content), int64(len(content))); err != nil {
		return errStore(err)
	}
	err = s.readProbe(ctx, folder, name, content)
	return errStore(errors.Join(err, s.files.Delete(ctx, name)))
}

func (s *Service) readProbe(ctx context.Context, folder, name string, want []byte) error {
	listed := false
	if err := s.files.List(ctx, folder, func(o blob.Object) { listed = listed || o.Name == name }); err != nil {
		return err
	}
	file, err := s.files.Get(ctx, name)
	if err != nil {
		return err
	}
	defer file.Close()
	got, err := io.ReadAll(io.LimitReader(file, int64(len(want))+1))
	if err == nil && (!listed || !bytes.Equal(got, want)) {
		err = errors.New("it does not give back what was written")
	}
	return err
}

// errStore names the cause, since only operators get to see it.
func errStore(err error) error {
	if _, known := errors.AsType[*problem.Error](err); known || err == nil || errors.Is(err, context.Canceled) {
		return err
	}
	return problem.New(http.StatusServiceUnavailable, "Backup.StoreFailed", "The backup store failed: %s.", err.Error())
}
