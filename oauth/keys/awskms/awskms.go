// Package awskms signs with keys in AWS Key Management Service.
//
// Credentials and the endpoint come from the SDK's usual sources, and the region
// from each key's ARN. Nothing is read or dialled before a key is first used.
package awskms

import (
	"context"
	"crypto"
	"crypto/x509"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws/arn"
	"github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/service/kms"
	"github.com/aws/aws-sdk-go-v2/service/kms/types"

	"realmgate/oauth/keys"
)

// callTimeout bounds a call with its retries, since a token request waits for it.
const callTimeout = 5 * time.Second

// An alias is refused because it can come to mean another key than the published one.
var errNotKeyARN = errors.New("name it by its full key ARN, such as arn:aws:kms:REGION:ACCOUNT:key/ID, and not by an alias")

// Client is a keys.KMS. The zero value is ready to use.
type Client struct {
	mu  sync.Mutex
	sdk *kms.Client
}

// PublicKey implements keys.KMS.
func (c *Client) PublicKey(ctx context.Context, key string) (crypto.PublicKey, error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	sdk, region, err := c.reach(ctx, key)
	if err != nil {
		return nil, err
	}
	out, err := sdk.GetPublicKey(ctx, &kms.GetPublicKeyInput{KeyId: &key}, region)
	if err != nil {
		return nil, err
	}
	if out.KeyUsage != types.KeyUsageTypeSignVerify {
		return nil, fmt.Errorf("its usage is %s, not SIGN_VERIFY", out.KeyUsage)
	}
	return x509.ParsePKIXPublicKey(out.PublicKey)
}

// Sign implements keys.KMS. Only the digest is sent, never a token's claims.
func (c *Client) Sign(ctx context.Context, key string, alg keys.Algorithm, digest []byte) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	sdk, region, err := c.reach(ctx, key)
	if err != nil {
		return nil, err
	}
	spec := types.SigningAlgorithmSpecRsassaPkcs1V15Sha256
	if alg == keys.ES256 {
		spec = types.SigningAlgorithmSpecEcdsaSha256
	}
	out, err := sdk.Sign(ctx, &kms.SignInput{KeyId: &key, Message: digest, MessageType: types.MessageTypeDigest, SigningAlgorithm: spec}, region)
	if err != nil {
		return nil, err
	}
	return out.Signature, nil
}

// reach returns the SDK's client, and the option that aims it at the key's region.
func (c *Client) reach(ctx context.Context, key string) (*kms.Client, func(*kms.Options), error) {
	name, err := arn.Parse(key)
	if err != nil || name.Service != "kms" || name.Region == "" || !strings.HasPrefix(name.Resource, "key/") {
		return nil, nil, errNotKeyARN
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.sdk == nil {
		// A region is also needed to exchange a web identity for credentials.
		loaded, err := config.LoadDefaultConfig(ctx, config.WithDefaultRegion(name.Region))
		if err != nil {
			return nil, nil, fmt.Errorf("read the AWS settings: %w", err)
		}
		c.sdk = kms.NewFromConfig(loaded)
	}
	return c.sdk, func(o *kms.Options) { o.Region = name.Region }, nil
}
