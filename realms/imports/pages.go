package imports

import (
	"context"
	"errors"
	"net/url"

	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/internal/textfile"
	"realmgate/rbac/routes"
)

const (
	filesField   = "Files"
	uploadField  = "Upload"
	previewField = "Preview"
	shownNames   = 200
)

// Wizard is the console's way through an import: choose files, read the preview, confirm.
type Wizard struct {
	// Start is the GET route of the form. The posts share its name and access rule.
	Start routes.Route
	// Page is the template with the form. It posts Files, and any options, to Start's path.
	Page     string
	MaxBytes int64
	// Revisable adds Start's path with /revise, which previews the same files again with other options.
	Revisable bool
	// Run imports with the form's options, and returns the report.
	Run func(ctx context.Context, v *routes.Visit, in Input) (Outcome, error)
}

// Step is the data of a wizard's page.
type Step struct {
	Path string
	// Report is nil until there is a preview or a result.
	Report *RealmReport
	// Carried are the hidden fields that the confirmation posts.
	Carried url.Values
	// Layout, if set, can be revised for the files that Upload names. Options are those of the last attempt.
	Layout  *Layout
	Upload  string
	Options url.Values
}

// Mistakes returns the list in an error from Mistakes.Err.
func (Step) Mistakes(err *problem.Error) []problem.Field {
	if err == nil || err.Code != CodeRejected {
		return nil
	}
	return err.Fields
}

// IsLeftOut tells the two effects apart.
func (n Note) IsLeftOut() bool { return n.Effect == LeftOut }

// Shown returns as many of a note's names as a page can bear.
func (n Note) Shown() []string { return n.Names[:min(len(n.Names), shownNames)] }

// Unshown returns how many names Shown leaves out.
func (n Note) Unshown() int { return len(n.Names) - len(n.Shown()) }

// Mount adds the wizard's pages.
func (w Wizard) Mount(r *routes.Router) {
	post := func(path string) routes.Route { return routes.Post(path, w.Start.Name, w.Start.Access) }
	r.Page(w.Start, w.show)
	r.Form(Long(post(w.Start.Path).ReadOnly(), w.MaxBytes), w.preview, w.show)
	r.Form(Long(post(w.Start.Path+"/confirm"), 0), w.confirm, w.show)
	if w.Revisable {
		r.Form(Long(post(w.Start.Path+"/revise").ReadOnly(), 0), w.revise, w.show)
	}
}

func (w Wizard) show(_ context.Context, v *routes.Visit) error {
	return v.Render(w.Page, Step{Path: w.Start.Path})
}

func (w Wizard) preview(ctx context.Context, v *routes.Visit) error {
	form := v.Request.MultipartForm
	if form == nil || len(form.File[filesField]) == 0 {
		return problem.Invalid("Import.Files", "Choose a file.").On(filesField)
	}
	in := Input{DryRun: true}
	for _, header := range form.File[filesField] {
		content, err := header.Open()
		if err != nil {
			return err
		}
		defer content.Close()
		in.Files = append(in.Files, textfile.New(text.Clip(header.Filename, 200), content, header.Size))
	}
	return w.showPreview(ctx, v, in, "")
}

func (w Wizard) revise(ctx context.Context, v *routes.Visit) error {
	in, err := unstage(ctx, v.Field(uploadField))
	if err != nil {
		return err
	}
	defer in.Close()
	return w.showPreview(ctx, v, in, v.Field(uploadField))
}

// showPreview stages the files if there is a step to take with them, unless upload names them already.
func (w Wizard) showPreview(ctx context.Context, v *routes.Visit, in Input, upload string) (err error) {
	step, refusal := w.rehearse(ctx, v, in)
	if refusal != nil && step.Layout == nil {
		return refusal
	}
	if upload == "" && (len(step.Carried) > 0 || step.Layout != nil) {
		if upload, err = stage(ctx, in.Files); err != nil {
			return err
		}
	}
	if step.Upload = upload; refusal != nil {
		return v.RenderFailure(refusal, w.Page, step)
	}
	if len(step.Carried) > 0 {
		step.Carried.Set(uploadField, upload)
	}
	return v.Render(w.Page, step)
}

// rehearse makes a preview, and the fields with which exactly that is confirmed. With
// a refusal, the step may still have a layout.
func (w Wizard) rehearse(ctx context.Context, v *routes.Visit, in Input) (Step, error) {
	in.DryRun, in.previewed = true, ""
	step := Step{Path: w.Start.Path, Carried: url.Values{}, Upload: v.Field(uploadField), Options: v.Posted()}
	outcome, err := w.Run(ctx, v, in)
	if err != nil {
		step.Layout = layoutOf(err)
		return step, err
	}
	step.Report = outcome.whole()
	if step.Layout = step.Report.Layout; step.Report.Count() > 0 {
		step.Carried = v.Posted()
		step.Carried.Set(previewField, step.Report.digest.etag())
	}
	return step, nil
}

func (w Wizard) confirm(ctx context.Context, v *routes.Visit) error {
	in, err := unstage(ctx, v.Field(uploadField))
	if err != nil {
		return err
	}
	defer in.Close()
	in.previewed = v.Field(previewField)
	outcome, err := w.Run(ctx, v, in)
	if errors.Is(err, errNotAsPreviewed) {
		step, err := w.rehearse(ctx, v, in)
		if err != nil {
			return err
		}
		return v.RenderFailure(errPreviewedAgain, w.Page, step)
	}
	if err != nil {
		return err
	}
	// The report must be seen even if this fails, and the upload expires anyway.
	_ = discard(ctx)
	return v.Render(w.Page, Step{Path: w.Start.Path, Report: outcome.whole()})
}
