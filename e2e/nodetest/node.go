package nodetest

import (
	"bytes"
	"net"
	"net/http"
	"os/exec"
	"regexp"
	"sync"
	"syscall"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
)

const bootTimeout = 90 * time.Second

var serving = regexp.MustCompile(`msg=serving listen=(\S+)`)

// Node is one `realmgate serve`. It is killed when the test ends.
type Node struct {
	*Deployment
	// Address is the listener's host and port. It stays the same over restarts.
	Address string
	Process *exec.Cmd

	binary         string
	own            []string
	stdout, stderr output
	exited         chan struct{}
}

// Realm is a realm as seen through one node.
type Realm struct {
	Slug, Host, Issuer string
	// Admin is signed in as "admin", with servertest.Password.
	Admin *servertest.Client
}

// Start runs a node with further settings of its own, and waits until it serves.
// The first node's port becomes the public port of the deployment.
func (d *Deployment) Start(settings ...string) *Node {
	d.t.Helper()
	n := d.Launch(settings...)
	n.Await()
	return n
}

// Launch is Start without the wait.
func (d *Deployment) Launch(settings ...string) *Node {
	d.t.Helper()
	n := &Node{Deployment: d, Address: "127.0.0.1:0", binary: d.program(), own: settings}
	n.launch()
	d.t.Cleanup(func() {
		n.Kill()
		if logs := n.Logs(); d.t.Failed() {
			d.t.Logf("the end of the log of %s:\n%s", n.Address, logs[max(len(logs)-3000, 0):])
		}
	})
	return n
}

func (n *Node) launch() {
	n.t.Helper()
	process, exited := n.command(n.binary, "serve"), make(chan struct{})
	for _, setting := range append([]string{"LISTEN=" + n.Address}, n.own...) {
		process.Env = append(process.Env, "REALMGATE_"+setting)
	}
	n.stderr.mark()
	process.Stdout, process.Stderr = &n.stdout, &n.stderr
	require.NoError(n.t, process.Start())
	n.Process, n.exited = process, exited
	go func() {
		_ = process.Wait()
		close(exited)
	}()
}

// Await returns once the node serves.
func (n *Node) Await() {
	n.t.Helper()
	for timeout := time.After(bootTimeout); !serving.MatchString(n.stderr.sinceMark()); {
		select {
		case <-n.exited:
			n.t.Fatalf("the node ended while it was starting:\n%s", n.stderr.sinceMark())
		case <-timeout:
			n.t.Fatalf("the node did not start:\n%s", n.stderr.sinceMark())
		case <-time.After(5 * time.Millisecond):
		}
	}
	n.Address = serving.FindStringSubmatch(n.stderr.sinceMark())[1]
	if _, port, _ := net.SplitHostPort(n.Address); n.Setting("PUBLIC_PORT") == "" {
		n.Settings = append(n.Settings, "PUBLIC_PORT="+port)
	}
	n.Client("localhost").Get("/healthz").Expect(http.StatusOK)
}

// Kill ends the node with SIGKILL.
func (n *Node) Kill() {
	_ = n.Process.Process.Kill()
	<-n.exited
}

// Stop ends the node with SIGTERM, and returns its exit code.
func (n *Node) Stop() int {
	_ = n.Process.Process.Signal(syscall.SIGTERM)
	<-n.exited
	return n.Process.ProcessState.ExitCode()
}

// Restart starts a node that has ended again, on the same address.
func (n *Node) Restart() {
	n.t.Helper()
	n.launch()
	n.Await()
}

// Stdout returns all that the node has printed, over restarts.
func (n *Node) Stdout() string { return n.stdout.all() }

// Logs returns all that the node has logged, over restarts.
func (n *Node) Logs() string { return n.stderr.all() }

// Client returns a browser without cookies for a host, served by this node.
func (n *Node) Client(host string) *servertest.Client {
	return servertest.NewClient(n.t, n.Address, "http://"+host+":"+n.Setting("PUBLIC_PORT"))
}

// HTTPClient reaches every host at this node, for OIDC libraries.
func (n *Node) HTTPClient() *http.Client {
	return &http.Client{Transport: servertest.Transport(n.Address)}
}

// Operator makes the system admin "operator" by the recover command, and signs in.
// Calling it again ends the earlier session.
func (n *Node) Operator() *servertest.Client {
	n.t.Helper()
	n.Run("recover", "bootstrap-admin", "--realm", "system", "--email", "operator@example.com", "--password", servertest.Password)
	operator := n.Client("localhost")
	operator.SignIn("operator", servertest.Password)
	return operator
}

// NewRealm has an operator create a realm, and accepts its invite.
func (n *Node) NewRealm(operator *servertest.Client, slug string) Realm {
	n.t.Helper()
	created := operator.Post("/api/admin/realms", servertest.JSON{
		"Slug": slug, "DisplayName": "Acme", "InitialAdmin": servertest.JSON{"UserName": "admin", "Email": "admin@" + slug + ".example.com"},
	}).Expect(http.StatusCreated)
	host := created.String("Realm.PrimaryDomain")
	admin := n.Client(host)
	admin.CSRF = admin.Post("/api/account/bootstrap-admin", servertest.JSON{
		"Token": servertest.TokenOf(created.String("InitialAdminInvite.MagicLinkUrl")), "Password": servertest.Password,
	}).Expect(http.StatusOK).String("CsrfToken")
	return Realm{Slug: slug, Host: host, Issuer: admin.Origin, Admin: admin}
}

type output struct {
	mu     sync.Mutex
	text   bytes.Buffer
	marked int
}

func (o *output) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.Write(p)
}

func (o *output) all() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.String()
}

func (o *output) mark() { o.marked = len(o.all()) }

func (o *output) sinceMark() string { return o.all()[o.marked:] }
