package main

import (
	"bufio"
	"context"
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"runtime"
	"strings"

	"github.com/gin-gonic/gin"
	"github.com/spf13/cobra"
	"golang.org/x/crypto/argon2"
)

const (
	rsaBits = 2048
	// fixedLength is about that of a token response or a key set.
	fixedLength = 1024
)

// measureBaseline takes half the duration, since each trial is flanked by two.
func (b *bench) measureBaseline(ctx context.Context, name string, workers int, do step) (baseline, error) {
	perSecond, err := rate(ctx, workers, b.duration/2, do)
	return baseline{name, perSecond}, err
}

func (b *bench) rawSigning(ctx context.Context) (baseline, error) {
	key, err := rsa.GenerateKey(rand.Reader, rsaBits)
	if err != nil {
		return baseline{}, err
	}
	digest := sha256.Sum256(nil)
	return b.measureBaseline(ctx, "RSA-2048 signatures", runtime.NumCPU(), func(context.Context, int) error {
		_, err := rsa.SignPKCS1v15(nil, key, crypto.SHA256, digest[:])
		return err
	})
}

func (b *bench) rawHashing(ctx context.Context) (baseline, error) {
	const passes, kibibytes, lanes, length = 2, 19 << 10, 1, 32
	return b.measureBaseline(ctx, "Argon2id hashes", runtime.NumCPU(), func(context.Context, int) error {
		argon2.IDKey([]byte(password), make([]byte, 16), passes, kibibytes, lanes, length)
		return nil
	})
}

// fixedBytes runs gin in a process of its own, as the product runs.
func (b *bench) fixedBytes(ctx context.Context) (baseline, error) {
	self, err := os.Executable()
	if err != nil {
		return baseline{}, err
	}
	server := exec.CommandContext(ctx, self, "fixed-bytes")
	lifeline, _ := server.StdinPipe()
	output, _ := server.StdoutPipe()
	if err := server.Start(); err != nil {
		return baseline{}, err
	}
	defer func() { _, _ = lifeline.Close(), server.Wait() }()
	address, err := bufio.NewReader(output).ReadString('\n')
	if err != nil {
		return baseline{}, fmt.Errorf("start the baseline server: %w", err)
	}
	http, target := newClient(""), "http://"+strings.TrimSpace(address)+"/fixed"
	defer http.wire.closeIdle()
	do, err := unchanging(ctx, func(ctx context.Context) (answer, error) { return http.get(ctx, target) },
		func(text string) bool { return len(text) == fixedLength })
	if err != nil {
		return baseline{}, err
	}
	return b.measureBaseline(ctx, "gin serving fixed bytes", b.connections, do)
}

// fixedBytesCommand serves until its standard input ends.
func fixedBytesCommand() *cobra.Command {
	return &cobra.Command{Use: "fixed-bytes", Hidden: true, RunE: func(cmd *cobra.Command, _ []string) error {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			return err
		}
		gin.SetMode(gin.ReleaseMode)
		engine, body := gin.New(), []byte(`"`+strings.Repeat("x", fixedLength)+`"`)
		engine.GET("/fixed", func(c *gin.Context) { c.Data(http.StatusOK, "application/json", body) })
		go func() { _ = engine.RunListener(listener) }()
		fmt.Fprintln(cmd.OutOrStdout(), listener.Addr())
		_, err = io.Copy(io.Discard, cmd.InOrStdin())
		return err
	}}
}
