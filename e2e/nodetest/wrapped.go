package nodetest

import (
	"os/exec"
	"slices"

	"github.com/stretchr/testify/require"
)

// RestartUnder is Restart through a program that prepares the node's
// surroundings and then becomes the node.
func (n *Node) RestartUnder(wrapper ...string) {
	n.t.Helper()
	process, exited := exec.Command(wrapper[0], slices.Concat(wrapper[1:], n.Process.Args)...), make(chan struct{})
	process.Env, process.Stdout, process.Stderr = append(n.Process.Env, "REALMGATE_LISTEN="+n.Address), &n.stdout, &n.stderr
	n.stderr.mark()
	require.NoError(n.t, process.Start())
	n.Process, n.exited = process, exited
	go func() {
		defer close(exited)
		_ = process.Wait()
	}()
	n.Await()
}
