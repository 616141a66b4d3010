// Scoreboard runs the loads that users meet on the library, on plain Go, and on plain Go under
// SCHED_RR, and prints a Markdown table of who wins.
//
//	go run ./internal/scoreboard [-run regexp] [-all] [-length 5s] [-turns 4] [-json file]
//	go run ./internal/scoreboard -list
//	go run ./internal/scoreboard -from docs/scoreboard.json -chart docs/scoreboard.svg
//
// Each turn of each contender has a new process, in a session of its own. Plain Go has every core
// and the page cache. Figures are means over the turns, by the benchmark's own clock and never by
// the library's statistics. A period is lost if it never ran, or ended after the next was due. Its
// lateness is the time from when it was due until it, or the next that ran, ended.
//
// A contender beats another if its mean is better by a tenth and by more than the metric's noise,
// and none of its turns is worse than one of the other's by more than that noise. The rest are ties.
//
// To add a row, call [add] from a file named rows_*.go.
package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"regexp"
	"slices"
	"syscall"
	"time"
)

type options struct {
	pattern, dir      string
	json, from, chart string
	length            time.Duration
	turns             int
	list, all         bool
}

func main() {
	obeyIfAsked()
	var o options
	flag.StringVar(&o.pattern, "run", "", "run only the rows whose title, as -list gives it, matches this `regexp`")
	flag.BoolVar(&o.all, "all", false, "include the extra rows, which the ten minutes have no room for")
	flag.BoolVar(&o.list, "list", false, "describe the rows, and run nothing")
	flag.DurationVar(&o.length, "length", 0, "how long each turn is measured (default: the row's own)")
	flag.IntVar(&o.turns, "turns", 0, "how many turns each contender has (default: the row's own)")
	flag.StringVar(&o.json, "json", "", "also write every turn's figures to this `file`")
	flag.StringVar(&o.chart, "chart", "", "also draw the chart into this SVG `file`")
	flag.StringVar(&o.from, "from", "", "run nothing, and take the figures from this `file` of -json; -run then chooses the chart's rows")
	flag.StringVar(&o.dir, "dir", "", "where rows put their files (default: the temporary `directory`)")
	flag.Parse()
	if flag.NArg() > 0 {
		check(fmt.Errorf("scoreboard: unexpected argument %q: select rows with -run", flag.Arg(0)))
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	err := o.run(ctx, os.Stdout)
	if err != nil {
		check(fmt.Errorf("scoreboard: %w", err))
	}
}

func (o options) run(ctx context.Context, w io.Writer) (err error) {
	var b board
	switch {
	case o.list:
		return o.describe(w)
	case o.from != "":
		b, err = o.recall(w)
	default:
		b, err = o.play(ctx, w)
	}
	if err != nil {
		return err
	}
	fmt.Fprint(w, b.footnotes())
	if slices.ContainsFunc(b.Rows, func(r result) bool { return len(r.Failures) > 0 }) {
		err = errors.New("some contenders failed: see the notes under the table")
	}
	return errors.Join(err, o.draw(b))
}

// play runs the rows, and prints and saves each as it ends.
func (o options) play(ctx context.Context, w io.Writer) (board, error) {
	b := newBoard()
	chosen, err := o.choose(b.Privileged)
	if err != nil {
		return b, err
	}
	err = o.save(b) // so that a bad name is found at once
	if err != nil {
		return b, err
	}
	fmt.Fprint(w, b.heading())
	for _, r := range chosen {
		res, err := r.play(ctx, b.Privileged, o.dir)
		if err != nil {
			return b, err
		}
		fmt.Fprint(w, res.lines())
		b.Rows = append(b.Rows, res)
		err = o.save(b)
		if err != nil {
			return b, err
		}
	}
	return b, nil
}

// recall reads and prints the rows of an earlier run. If -run chooses some, those are the chart's too.
func (o options) recall(w io.Writer) (b board, err error) {
	pattern, err := regexp.Compile(o.pattern)
	if err != nil {
		return b, fmt.Errorf("-run: %w", err)
	}
	text, err := os.ReadFile(o.from)
	if err != nil {
		return b, err
	}
	err = json.Unmarshal(text, &b)
	b.Rows = slices.DeleteFunc(b.Rows, func(r result) bool { return !pattern.MatchString(r.Name + ", " + r.Host) })
	if err != nil || len(b.Rows) == 0 {
		return b, fmt.Errorf("%s holds no rows that match %q: give a file that -json wrote", o.from, o.pattern)
	}
	fmt.Fprint(w, b.heading())
	for i, r := range b.Rows {
		b.Rows[i].Chart = r.Chart || o.pattern != ""
		fmt.Fprint(w, r.lines())
	}
	return b, nil
}

// choose returns the rows to run, as the flags change them.
func (o options) choose(privileged bool) (chosen []row, err error) {
	pattern, err := regexp.Compile(o.pattern)
	switch {
	case err != nil:
		return nil, fmt.Errorf("-run: %w", err)
	case o.length != 0 && (o.length < 100*ms || o.length > time.Hour):
		return nil, fmt.Errorf("-length is %v: give from 100ms to 1h", o.length)
	case o.turns < 0 || o.turns > 1000:
		return nil, fmt.Errorf("-turns is %d: give from 1 to 1000", o.turns)
	}
	seen := map[string]bool{} // without privilege, two hosts are the same
	for _, r := range rows {
		actual := r
		if !privileged {
			actual.host |= unprivileged
		}
		if pattern.MatchString(r.title()) && (o.all || !r.extra) && !seen[actual.title()] {
			seen[actual.title()] = true
			r.length, r.turns = cmp.Or(o.length, r.length), cmp.Or(o.turns, r.turns)
			chosen = append(chosen, r)
		}
	}
	if len(chosen) == 0 {
		return nil, fmt.Errorf("no row matches %q: see -list, and -all", o.pattern)
	}
	return chosen, nil
}

func (o options) describe(w io.Writer) error {
	privileged := isPrivileged()
	chosen, err := o.choose(privileged)
	if err != nil {
		return err
	}
	var total time.Duration
	for _, r := range chosen {
		total += r.duration(privileged)
		fmt.Fprintf(w, "%s (%v)\n\t%s\n", r.title(), r.duration(privileged).Round(time.Second), r.about)
	}
	_, err = fmt.Fprintf(w, "%d rows, about %v.\n", len(chosen), total.Round(time.Second))
	return err
}

func (o options) save(b board) error {
	if o.json == "" {
		return nil
	}
	text, err := json.MarshalIndent(b, "", "\t")
	if err != nil {
		return err
	}
	return os.WriteFile(o.json, append(text, '\n'), 0o644)
}

func (o options) draw(b board) error {
	if o.chart == "" {
		return nil
	}
	svg, err := b.chart()
	if err != nil {
		return err
	}
	return os.WriteFile(o.chart, svg, 0o644)
}
