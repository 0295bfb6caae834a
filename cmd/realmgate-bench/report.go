package main

import (
	"fmt"
	"io"
	"runtime"
)

// report prints a Markdown table, a row as soon as it is known.
type report struct {
	out         io.Writer
	met, missed int
}

// baseline is a rate measured in the same run.
type baseline struct {
	name string
	rate float64
}

func (r *report) begin(o options) {
	fmt.Fprintf(r.out, "%s, %s/%s, %d cores, %d connections, %s for each rate\n\n",
		runtime.Version(), runtime.GOOS, runtime.GOARCH, runtime.NumCPU(), o.connections, o.duration)
	r.line("Work", "Figure", "Baseline", "Result", "Target", "")
	fmt.Fprintln(r.out, "|---|---|---|---|---|---|")
}

func (r *report) line(work, figure, baseline, result, target, verdict string) {
	fmt.Fprintf(r.out, "| %-44s | %10s | %-42s | %9s | %-12s | %-6s |\n", work, figure, baseline, result, target, verdict)
}

func (r *report) row(work, figure, baseline, result, target string, met bool) {
	verdict, tally := "met", &r.met
	if !met {
		verdict, tally = "MISSED", &r.missed
	}
	*tally++
	r.line(work, figure, baseline, result, target, verdict)
}

// share reports a rate that should be at least a percentage of its baseline.
func (r *report) share(work string, rate float64, base baseline, percent float64) {
	result, target := fmt.Sprintf("%.1f%%", 100*rate/base.rate), fmt.Sprintf("≥ %.0f%%", percent)
	if percent > 100 {
		result, target = fmt.Sprintf("%.2f×", rate/base.rate), fmt.Sprintf("≥ %.0f×", percent/100)
	}
	r.row(work, perSecond(rate), perSecond(base.rate)+" "+base.name, result, target, 100*rate >= percent*base.rate)
}

func (r *report) end() {
	fmt.Fprintf(r.out, "\nTargets: %d met, %d missed. Every response was checked.\n", r.met, r.missed)
}

func perSecond(rate float64) string {
	if rate < 100 {
		return fmt.Sprintf("%.1f/s", rate)
	}
	return fmt.Sprintf("%.0f/s", rate)
}
