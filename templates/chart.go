package templates

import (
	"errors"
	"fmt"
	"html/template"
	"reflect"
	"strconv"
	"strings"
	"time"
)

// The chart's plot is measured in percent, so that it stretches and its text doesn't.
type chart struct {
	Title, Top, Middle string
	First, Last        string
	Series             []string
	Columns            []column
}

type column struct {
	Label, Summary string
	X, Width       float64
	Bars           []bar
}

type bar struct {
	Value     int64
	Y, Height float64
}

// barChart draws a column for each struct in rows. label names the field with
// its caption or day, and series name one or two fields with counts to stack.
func (v *view) barChart(title string, rows any, label string, series ...string) (template.HTML, error) {
	if len(series) < 1 || len(series) > 2 {
		return "", errors.New("want one or two series")
	}
	c := chart{Title: title, Series: series}
	var highest int64
	for _, row := range elements(rows) {
		col, total, err := readColumn(row, label, series)
		if err != nil {
			return "", err
		}
		c.Columns, highest = append(c.Columns, col), max(highest, total)
	}
	top := axisTop(highest)
	c.Top, c.Middle = count(top), count(top/2)
	for i := range c.Columns {
		col, slot, y := &c.Columns[i], 100/float64(len(c.Columns)), 100.0
		col.X, col.Width = (float64(i)+0.18)*slot, 0.64*slot
		for j := range col.Bars {
			height := 100 * float64(col.Bars[j].Value) / float64(top)
			y -= height
			col.Bars[j].Y, col.Bars[j].Height = y, height
		}
		c.First, c.Last = c.Columns[0].Label, col.Label
	}
	return v.render("barChart", c)
}

func readColumn(row any, label string, series []string) (col column, total int64, err error) {
	fields, err := members(reflect.ValueOf(row), append([]string{label}, series...)...)
	if err != nil {
		return col, 0, err
	}
	col.Label = plain(fields[0])
	if day, ok := fields[0].(time.Time); ok {
		col.Label = day.Format("2 Jan")
	}
	parts := make([]string, len(series))
	for i, name := range series {
		n, err := strconv.ParseInt(plain(fields[i+1]), 10, 64)
		if err != nil {
			return col, 0, fmt.Errorf("%s is not a whole number: %w", name, err)
		}
		col.Bars, total = append(col.Bars, bar{Value: n}), total+n
		parts[i] = count(n) + " " + strings.ToLower(name)
	}
	col.Summary = col.Label + ": " + strings.Join(parts, ", ")
	return col, total, nil
}

// axisTop returns a round, even number that is at least highest.
func axisTop(highest int64) int64 {
	step := int64(2)
	for highest/step >= 5 {
		step *= 10
	}
	return max(step, (highest+step-1)/step*step)
}
