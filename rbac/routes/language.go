package routes

import (
	"cmp"
	"context"
	"net/http"
	"net/url"
	"time"

	"realmgate/internal/web"
	"realmgate/templates"
	"realmgate/templates/locales"
)

// languageParam, on any page, is a choice of language for this browser.
const languageParam = "language"

// troubledWait is how long the page of a server error waits to learn the realm's languages.
const troubledWait = 250 * time.Millisecond

// Speech tells a Router which language a page is in.
type Speech interface {
	// Offer returns the current realm's languages and wording.
	Offer(ctx context.Context) (locales.Offer, error)
	// PageWords returns the words for whoever made the current request.
	PageWords(ctx context.Context) (locales.Words, error)
}

// Speak sets where pages get their language. Without it they are English.
func (r *Router) Speak(speech Speech) { r.speech = speech }

// noteLanguages takes what the address or the form says about language. An app's ui_locales
// is also read from return_to, so that each tab, and a mailed link in another browser, keeps its own.
func noteLanguages(request *http.Request) {
	req, query := web.From(request.Context()), request.URL.Query()
	if l, ok := locales.Find(query.Get(languageParam)); ok {
		req.ChooseLanguage(l.Tag)
	}
	param := func(name string) string { return cmp.Or(query.Get(name), request.PostForm.Get(name)) }
	asked := param("ui_locales")
	if onward, err := url.Parse(param("return_to")); asked == "" && err == nil {
		asked = onward.Query().Get("ui_locales")
	}
	if asked != "" {
		req.AskLanguages(asked)
	}
}

// speak gives a frame its language. Somebody who is signed out also gets links to the others.
func (v *Visit) speak(ctx context.Context, frame *templates.Frame) (err error) {
	speech := v.router.speech
	if speech == nil || templates.IsAdminPath(v.Request.URL.Path) {
		return nil
	}
	if frame.Words, err = speech.PageWords(ctx); err != nil || frame.Viewer != nil || v.rejected != nil || !safe(v.Request.Method) {
		return err
	}
	offer, err := speech.Offer(ctx)
	query := frame.URL.Query()
	for _, l := range offer.Languages() {
		if query.Set(languageParam, l.Tag); l.Tag != frame.Words.Language().Tag {
			frame.Languages = append(frame.Languages, templates.LanguageLink{Tag: l.Tag, Name: l.Name, Href: "?" + query.Encode()})
		}
	}
	return err
}

// errorWords is English where the language can't be learnt: the database may be the trouble.
func (r *Router) errorWords(ctx context.Context, callerFault bool) locales.Words {
	if r.speech == nil {
		return locales.Words{}
	}
	if !callerFault {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(context.WithoutCancel(ctx), troubledWait)
		defer cancel()
	}
	words, _ := r.speech.PageWords(ctx)
	return words
}
