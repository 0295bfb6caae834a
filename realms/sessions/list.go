package sessions

import (
	"context"
	"strings"
	"time"

	"gorm.io/gorm"

	"realmgate/internal/paging"
	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/realms/users"
	"realmgate/tenancy"
)

// Info is a session as the API shows it.
type Info struct {
	ID         string `json:"Id"`
	UserID     string `json:"UserId"`
	UserName   string
	IsCurrent  bool   `doc:"This is the caller's own session."`
	Device     string `doc:"The browser and system that the user agent names."`
	UserAgent  string
	ClientIP   string   `json:"ClientIp"`
	AMR        []string `json:"Amr" nullable:"false"`
	ACR        string   `json:"Acr"`
	CreatedAt  time.Time
	LastSeenAt time.Time `doc:"Accurate to five minutes."`
	ExpiresAt  time.Time
}

type named struct {
	Session
	UserName string
}

// List returns the realm's live sessions, newest first. The search text is part
// of a user name, an email or an address.
func List(ctx context.Context, q paging.Query) (paging.List[Info], error) {
	return page(ctx, liveSessions(ctx), q)
}

// ListOf is List for one user.
func ListOf(ctx context.Context, userID string, q paging.Query) (paging.List[Info], error) {
	return page(ctx, liveSessions(ctx).Where("user_id = ?", userID), q)
}

// Export is the sessions' part of the export of a user.
func Export(ctx context.Context, user *users.User) (any, error) {
	if !rbac.Can(ctx, rbac.SessionRead) {
		return nil, users.ErrWithheld
	}
	return describe(ctx, liveSessions(ctx).Where("user_id = ?", user.ID))
}

func liveSessions(ctx context.Context) *gorm.DB {
	return tenancy.DB(ctx).Table("sessions").Joins("JOIN users ON users.id = user_id").Scopes(Live(ctx))
}

func page(ctx context.Context, db *gorm.DB, q paging.Query) (paging.List[Info], error) {
	db = paging.Containing(db, text.Fold(q.Q), "user_name_key", "email_key", "client_ip").Session(&gorm.Session{})
	after, err := q.After()
	if err != nil {
		return paging.List[Info]{}, err
	}
	rest := db
	if after != "" {
		stamp, id, _ := strings.Cut(after, " ")
		created, err := time.Parse(time.RFC3339Nano, stamp)
		if err != nil {
			return paging.List[Info]{}, paging.ErrCursor
		}
		rest = db.Where("(sessions.created_at, sessions.id) < (?, ?)", created.UTC(), id)
	}
	rows, err := describe(ctx, rest.Limit(q.Size()+1))
	if err != nil {
		return paging.List[Info]{}, err
	}
	list := paging.Cut(rows, q, func(i Info) string { return i.CreatedAt.Format(time.RFC3339Nano) + " " + i.ID })
	err = db.Count(&list.TotalCount).Error
	return list, err
}

func describe(ctx context.Context, db *gorm.DB) ([]Info, error) {
	var rows []named
	err := db.Select("sessions.*, user_name").Order("sessions.created_at DESC, sessions.id DESC").Find(&rows).Error
	list, caller := make([]Info, len(rows)), rbac.From(ctx)
	for i, s := range rows {
		list[i] = Info{
			ID: s.ID, UserID: s.UserID, UserName: s.UserName, IsCurrent: caller != nil && caller.CredentialID == s.ID,
			Device: device(s.UserAgent), UserAgent: s.UserAgent, ClientIP: s.ClientIP, AMR: append([]string{}, s.Methods...), ACR: s.Level,
			CreatedAt: s.CreatedAt.UTC(), LastSeenAt: s.LastSeenAt.UTC(), ExpiresAt: s.ExpiresAt.UTC(),
		}
	}
	return list, err
}

// device only helps a person to recognise a session. Order matters, since each
// browser also names those that it descends from.
func device(userAgent string) string {
	first := func(marks ...[2]string) string {
		for _, mark := range marks {
			if strings.Contains(userAgent, mark[0]) {
				return mark[1]
			}
		}
		return ""
	}
	browser := first([][2]string{
		{"Edg", "Edge"}, {"OPR/", "Opera"}, {"Firefox/", "Firefox"}, {"FxiOS/", "Firefox"}, {"Chrome/", "Chrome"}, {"CriOS/", "Chrome"}, {"Safari/", "Safari"},
	}...)
	system := first([][2]string{
		{"iPhone", "iPhone"}, {"iPad", "iPad"}, {"Android", "Android"}, {"CrOS", "ChromeOS"}, {"Windows", "Windows"}, {"Macintosh", "macOS"}, {"Linux", "Linux"},
	}...)
	program, _, _ := strings.Cut(userAgent, "/")
	switch {
	case browser != "" && system != "":
		return browser + " on " + system
	case browser != "":
		return browser
	case program != "":
		return text.Clip(program, 40)
	}
	return "Unknown device"
}
