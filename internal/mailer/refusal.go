package mailer

import (
	"errors"
	"fmt"
	"net/textproto"
	"slices"
	"strings"
)

// Refusal is a server's negative reply.
type Refusal struct {
	Code int
	// Text is the rest of the reply, on one line.
	Text string
	// OfMail is set when the reply is about this recipient or message, and not about
	// the sender, the credentials or the server.
	OfMail bool
}

func (r *Refusal) Error() string { return fmt.Sprintf("%d %s", r.Code, r.Text) }

// Permanent reports whether the server refused this recipient or message for
// good, so that trying again is pointless.
func Permanent(err error) bool {
	refusal, ok := errors.AsType[*Refusal](err)
	return ok && refusal.OfMail && refusal.Code >= 500
}

// step is the part of the conversation that a reply answers.
type step int

const (
	opening step = iota
	naming       // the recipient
	sending      // the message
)

// judge turns a reply into a Refusal, and returns any other error as it is.
func judge(at step, err error) error {
	reply, ok := errors.AsType[*textproto.Error](err)
	if !ok {
		return err
	}
	refusal := &Refusal{Code: reply.Code, Text: strings.Join(strings.Fields(reply.Msg), " ")}
	status, _, _ := strings.Cut(refusal.Text, " ")
	// Some servers complain of the greeting or of a missing sign-in only once they hear a recipient.
	ofSession := slices.Contains([]int{421, 502, 503, 504, 530, 534, 535, 538}, reply.Code) ||
		slices.Contains([]string{"5.7.8", "5.7.9", "5.7.11", "5.7.57"}, status)
	// RFC 5321, 4.5.3.1.10: after a recipient, 552 is to be taken for 452.
	tryLater := at == naming && reply.Code == 552
	refusal.OfMail = at != opening && !ofSession && !tryLater
	return refusal
}
