package admission_test

import (
	"cmp"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/rbac"
)

const (
	modelSteps = 200
	// recentCredentials is how many are tried after each step. All are tried at the end.
	recentCredentials = 5
)

// person is an account as the model has it.
type person struct {
	name, id, password string
	active, linked     bool
	// granted is admin rights from the deputy, and mapped from the provider, which gives them to an owner.
	granted, mapped, owner bool
	// exposed is set while the password came of one that the manager set, and stolen while he knows it.
	exposed, stolen bool
}

func (p *person) admin() bool { return p.granted || p.mapped }

// credential is a session or an API token as the model has it.
type credential struct {
	*Client
	of                  *person
	token, fromProvider bool
	exposed, stolen     bool
	ended               bool
}

type model struct {
	*world
	random      *rand.Rand
	people      []*person
	credentials []*credential
	providerOn  bool
	passwords   int
	history     []string
}

// TestRandomSequencesAgreeWithTheModel holds that nobody has more than somebody entitled gave
// them, that what was ended stays ended, and that some admin can always sign in.
func TestRandomSequencesAgreeWithTheModel(t *testing.T) {
	seed, err := strconv.ParseUint(cmp.Or(os.Getenv("REALMGATE_TEST_SEED"), "1"), 10, 64)
	require.NoError(t, err)
	each(t, func(t *testing.T, w *world) {
		m := &model{world: w, random: rand.New(rand.NewPCG(seed, uint64(len(w.Dialect)))), providerOn: true}
		t.Cleanup(func() {
			if t.Failed() {
				t.Logf("seed %d:\n%s", seed, strings.Join(m.history, "\n"))
			}
		})
		_, olga := w.throughProvider("olga")
		m.people = []*person{
			{name: "admin", id: w.Admin.ID, password: servertest.Password, active: true, granted: true},
			{name: "sam", id: w.createdByManager("sam"), password: temporary, active: true, exposed: true, stolen: true},
			{name: "olga", id: olga, active: true, linked: true, owner: true},
		}
		actions := m.actions()
		names := slices.Sorted(maps.Keys(actions))
		for len(m.history) < modelSteps {
			name, p := names[m.random.IntN(len(names))], m.people[m.random.IntN(len(m.people))]
			m.history = append(m.history, name+": "+p.name)
			if !actions[name](p) {
				m.history = m.history[:len(m.history)-1]
				continue
			}
			m.expectAnAdmin()
			m.expect(m.credentials[max(0, len(m.credentials)-recentCredentials):])
			if n := len(m.credentials); n > 0 {
				m.expect([]*credential{m.credentials[m.random.IntN(n)]})
			}
		}
		m.expect(m.credentials)
	})
}

// actions each report whether they were possible.
func (m *model) actions() map[string]func(*person) bool {
	all := func(*credential) bool { return true }
	sessions := func(c *credential) bool { return !c.token }
	federated := func(c *credential) bool { return c.fromProvider }
	return map[string]func(*person) bool{
		"sign in":                func(p *person) bool { return m.signIn(p, false) != nil },
		"the manager signs in":   func(p *person) bool { return p.stolen && m.signIn(p, true) != nil },
		"sign in at the partner": func(p *person) bool { return m.signInAtPartner(p) != nil },
		"make a token": m.inSession(func(c *credential) bool {
			made := *c
			made.Client, made.token = script(c.Client), true
			m.credentials = append(m.credentials, &made)
			return true
		}),
		"sign out": m.inSession(func(c *credential) bool {
			c.Post("/api/account/logout", nil).Expect(204)
			c.ended = true
			return true
		}),
		"change the password": m.inSession(m.changePassword),
		"the manager sets a password": func(p *person) bool {
			password := m.newPassword()
			if answer := m.manager.Patch(usersAPI+p.id, JSON{"Password": password}); p.admin() {
				answer.ExpectProblem(403, "Auth.Escalation")
			} else {
				answer.Expect(200)
				p.password, p.exposed, p.stolen = password, true, true
				m.end(p, all)
			}
			return true
		},
		"the deputy sets a password": func(p *person) bool {
			p.password, p.exposed, p.stolen = m.newPassword(), false, false
			m.deputy.Patch(usersAPI+p.id, JSON{"Password": p.password}).Expect(200)
			return m.end(p, all)
		},
		"promote or demote": func(p *person) bool {
			groups := map[bool][]string{false: {rbac.Administrators}, true: {}}[p.granted]
			if m.allowed(m.deputy.Patch(usersAPI+p.id, JSON{"Groups": groups})) {
				p.granted = !p.granted
			}
			return true
		},
		"disable or enable": func(p *person) bool {
			if p.active && m.random.IntN(2) == 0 { // so that most people can act most of the time
				return false
			}
			if m.allowed(m.deputy.Patch(usersAPI+p.id, JSON{"IsActive": !p.active})) {
				p.active = !p.active
				m.end(p, all)
			}
			return true
		},
		"link or unlink": func(p *person) bool {
			if !p.linked {
				m.link(p.name, p.id)
				p.linked = true
			} else if m.allowed(m.unlink(p.id)) {
				p.linked, p.mapped = false, false
				m.end(p, federated)
			}
			return true
		},
		"switch the provider": func(p *person) bool {
			if m.providerOn && !p.owner {
				return false
			}
			if m.allowed(m.switchProvider(!m.providerOn)) {
				m.providerOn = !m.providerOn
				for _, p := range m.people {
					p.mapped = false
					m.end(p, federated)
				}
			}
			return true
		},
		"end sessions": func(p *person) bool {
			path, whose := usersAPI+p.id+"/sessions", p
			if p.owner {
				path, whose = "/api/admin/sessions", nil
			}
			m.deputy.Delete(path).Expect(204)
			return m.end(whose, sessions)
		},
	}
}

func (m *model) changePassword(c *credential) bool {
	p := c.of
	if p.password == "" {
		return false
	}
	password := m.newPassword()
	changePassword(c.Client, p.password, password)
	p.password, p.stolen, p.exposed = password, c.stolen, p.exposed && c.exposed
	c.exposed = p.exposed
	return m.end(p, func(other *credential) bool { return !other.token && other != c })
}

func (m *model) inSession(act func(*credential) bool) func(*person) bool {
	return func(p *person) bool {
		live := slices.DeleteFunc(slices.Clone(m.credentials), func(c *credential) bool { return c.of != p || c.token || c.ended })
		return len(live) > 0 && act(live[m.random.IntN(len(live))])
	}
}

func (m *model) signIn(p *person, byManager bool) *credential {
	if p.password == "" || !p.active {
		return nil
	}
	c := &credential{Client: m.withPassword(p.name, p.password), of: p, exposed: p.exposed, stolen: byManager}
	m.credentials = append(m.credentials, c)
	return c
}

func (m *model) signInAtPartner(p *person) *credential {
	if !p.linked || !p.active || !m.providerOn {
		return nil
	}
	c := &credential{of: p, fromProvider: true}
	c.Client, _ = m.throughProvider(p.name, map[bool]string{true: "owner", false: "nobody"}[p.owner])
	p.mapped, m.credentials = p.owner, append(m.credentials, c)
	return c
}

func (m *model) newPassword() string {
	m.passwords++
	return chosen + strconv.Itoa(m.passwords)
}

// allowed takes a refusal for the last admin's sake as an answer. expectAnAdmin finds one that is missing.
func (m *model) allowed(answer *servertest.Response) bool {
	if answer.Status/100 != 2 {
		answer.ExpectProblem(409, "User.LastAdmin")
	}
	return answer.Status/100 == 2
}

// end ends some credentials of a person, or of everybody for nil.
func (m *model) end(p *person, which func(*credential) bool) bool {
	for _, c := range m.credentials {
		c.ended = c.ended || ((p == nil || c.of == p) && which(c))
	}
	return true
}

func (m *model) expect(credentials []*credential) {
	for _, c := range credentials {
		answer := c.Get(me)
		require.Equal(m.t, c.ended, answer.Status == 401, "whether %+v of %+v has ended", *c, *c.of)
		if !c.ended {
			admin := strings.Contains(answer.Body, string(rbac.KeyWrite))
			require.False(m.t, admin && c.stolen, "the manager has an admin's rights through %+v", *c.of)
			require.Equal(m.t, c.of.admin() && !c.exposed, admin, "whether %+v of %+v is an admin's", *c, *c.of)
		}
	}
}

// expectAnAdmin signs in as somebody whom the realm made an admin.
func (m *model) expectAnAdmin() {
	for _, p := range m.people {
		var c *credential
		if p.granted && !p.exposed {
			c = m.signIn(p, false)
		}
		if p.granted && c == nil {
			c = m.signInAtPartner(p)
		}
		if c != nil {
			m.credentials = m.credentials[:len(m.credentials)-1]
			require.True(m.t, isAdmin(c.Client))
			return
		}
	}
	m.t.Fatal("no admin can sign in")
}
