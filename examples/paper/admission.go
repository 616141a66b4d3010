package main

import (
	"fmt"
	"math"
	"slices"
)

func (e *experiment) assumptions() error {
	e.heading("Assumptions")
	_, err := fmt.Fprintf(e.out, `- One CPU, and a disk of %g MB/s. The paper gives no capacity; 3.7 MB/s is chosen because
  identical FC1 applications then give its 11 and 16, so that agreement is no independent check.
- Each application reads and then computes, every %v (Table 2).
- %d applications arrive in turn. One that is refused leaves, and the next still tries.
- The paper gives no order for its mix, so the mix is shuffled.
- FC1-X%% raises each of the two demands by its own uniform amount from 0 to X %%.
- The typical application is estimated from those admitted, with lsa's defaults.
- The paper reports single runs. Here each count comes from %d workloads, drawn with seed %d.
- Phased is not in the paper: it staggers the releases so that the windows interleave.
`, e.disk/1e6, period, offered, e.trials, e.seed)
	return err
}

// published is the paper's Table 3.
var published = []struct {
	name     string
	workload workload
	esa, lsa int
	gain     float64 // percent, as printed
}{
	{"Mix from Table 2", mix, 17, 23, 29.4},
	{"25 of FC1-10%", deviating(10), 11, 16, 45.5},
	{"25 of FC1-20%", deviating(20), 11, 17, 54.5},
}

// otherReadings show how much the assumptions matter.
var otherReadings = []struct {
	name     string
	workload workload
}{
	{"Mix, in the order listed", listed},
	{"25 identical FC1", deviating(0)},
	{"FC1, 10 % up or down", between(-10, 10)},
	{"FC1, 20 % up or down", between(-20, 20)},
}

func (e *experiment) table3() error {
	e.heading("Table 3: applications admitted, as median (least-most)")
	rows := []string{"Workload\tPaper ESA\tPaper LSA\tPaper gain\tESA\tLSA\tGain\tPhased"}
	var notes []string
	for _, row := range published {
		c, err := e.count(row.workload)
		if err != nil {
			return err
		}
		rows = append(rows, fmt.Sprintf("%s\t%d\t%d\t%.1f %%\t%s", row.name, row.esa, row.lsa, row.gain, summarize(c)))
		if implied := gain(float64(row.esa), float64(row.lsa)); math.Abs(implied-row.gain) > 0.1 {
			notes = append(notes, fmt.Sprintf("%s: the paper's %d and %d make a gain of %.1f %%, not the %.1f %% it prints.", row.name, row.esa, row.lsa, implied, row.gain))
		}
		for i, want := range [...]int{esa: row.esa, loadBased: row.lsa} {
			if want < slices.Min(c[i]) || want > slices.Max(c[i]) {
				notes = append(notes, fmt.Sprintf("%s: no trial gave the paper's %d for %s.", row.name, want, policies[i].name))
			}
		}
	}
	for _, row := range otherReadings {
		c, err := e.count(row.workload)
		if err != nil {
			return err
		}
		rows = append(rows, row.name+"\t\t\t\t"+summarize(c))
	}
	if err := e.table(rows); err != nil {
		return err
	}
	fmt.Fprintln(e.out, "Disagreements:")
	for _, note := range notes {
		fmt.Fprintln(e.out, "-", note)
	}
	_, err := fmt.Fprintln(e.out, `- The paper admits more of FC1-20% than of FC1-10%, so its deviations may also have lowered
  the demands, as in the last two rows. That reading cannot reach Figure 6's 1000 %.`)
	return err
}

func summarize(c [len(policies)]counts) string {
	cell := func(c counts) string { return fmt.Sprintf("%d (%d-%d)", c.median(), slices.Min(c), slices.Max(c)) }
	return fmt.Sprintf("%s\t%s\t%.1f %%\t%s", cell(c[esa]), cell(c[loadBased]),
		gain(float64(c[esa].median()), float64(c[loadBased].median())), cell(c[phased]))
}

// gain returns by what percentage to exceeds from.
func gain(from, to float64) float64 {
	if from == 0 {
		return 0
	}
	return (to/from - 1) * 100
}

func (e *experiment) figure5() error {
	e.heading("Figure 5: free capacity, in percent, as the first trial's mix is admitted")
	p := plot{title: "Figure 5: free capacity as the mix of Table 2 is admitted", x: "Applications admitted", y: "Free capacity (%)"}
	rows := []string{"Admitted"}
	for n := 1; n <= offered; n++ {
		rows = append(rows, fmt.Sprint(n))
	}
	var apart [len(policies)]float64
	for i, policy := range policies {
		free, err := offer(policy.policy, []float64{e.disk, 1}, e.draw(mix, 0))
		if err != nil {
			return err
		}
		for resource, name := range [...]string{disk: "disk", cpu: "CPU"} {
			s := series{name: policy.name + " " + name, color: policy.color, dashed: resource == cpu, points: []point{{0, 100}}}
			rows[0] += "\t" + s.name
			for n := range offered {
				rows[n+1] += "\t"
				if n < len(free) {
					rows[n+1] += fmt.Sprintf("%.1f", free[n][resource])
					s.points = append(s.points, point{float64(n + 1), free[n][resource]})
					apart[i] = math.Abs(free[n][disk] - free[n][cpu])
				}
			}
			p.series = append(p.series, s)
		}
	}
	if err := e.table(rows); err != nil {
		return err
	}
	fmt.Fprintf(e.out, `Paper: the two resources track each other under LSA, and diverge under ESA as the disk runs out.
Here:  they end %.1f points apart under LSA, and %.1f under ESA. Each of the three CPU-heavy
       applications pulls them apart for a while. The figures for Phased are of the busiest
       instant, beside which more applications can still fit.
`, apart[loadBased], apart[esa])
	return e.save("figure5.svg", p)
}

func (e *experiment) figure6() error {
	e.heading("Figure 6: mean applications admitted, by deviation from FC1")
	p := plot{title: "Figure 6: applications admitted as they deviate from FC1", x: "Greatest deviation (%)", y: "Applications admitted (mean)"}
	for _, policy := range policies {
		p.series = append(p.series, series{name: policy.name, color: policy.color})
	}
	fromTable3 := map[float64]int{10: 1, 20: 2}
	paper := []series{{name: "Paper ESA", color: orange, marks: true}, {name: "Paper LSA", color: blue, marks: true}}
	rows := []string{"Deviation\tPaper ESA\tPaper LSA\tESA\tLSA\tGain\tPhased\tTrials with Phased < LSA\tPerfect\tPerfect < LSA"}
	gains := map[float64]float64{}
	for _, percent := range []float64{0, 10, 20, 50, 100, 200, 300, 500, 750, 1000} {
		c, err := e.count(deviating(percent))
		if err != nil {
			return err
		}
		for i := range policies {
			p.series[i].points = append(p.series[i].points, point{percent, c[i].mean()})
		}
		known := "\t"
		if i, ok := fromTable3[percent]; ok {
			known = fmt.Sprintf("%d\t%d", published[i].esa, published[i].lsa)
			paper[esa].points = append(paper[esa].points, point{percent, float64(published[i].esa)})
			paper[loadBased].points = append(paper[loadBased].points, point{percent, float64(published[i].lsa)})
		}
		perfect := e.countPerfect(deviating(percent))
		gains[percent] = gain(c[esa].mean(), c[loadBased].mean())
		rows = append(rows, fmt.Sprintf("%g %%\t%s\t%.1f\t%.1f\t%.0f %%\t%.1f\t%d\t%.1f\t%d", percent, known,
			c[esa].mean(), c[loadBased].mean(), gains[percent], c[phased].mean(), c[phased].below(c[loadBased]),
			perfect.mean(), perfect.below(c[loadBased])))
	}
	if err := e.table(rows); err != nil {
		return err
	}
	fmt.Fprintf(e.out, `Paper: LSA admits significantly more below 100 %%, and then falls to about the same as ESA.
       Its numbers above are from Table 3; nothing was read off its plots.
Here:  LSA gains %.0f %% at no deviation, %.0f %% at 100 %% and %.0f %% at 1000 %%. Phased can fall behind
       in a trial by accepting a large application that LSA refuses, in place of two small ones.
       So can Perfect, which wastes nothing and admits until a resource is busy all period.
`, gains[0], gains[100], gains[1000])
	p.series = append(p.series, paper...)
	return e.save("figure6.svg", p)
}

// ceilings shows what Phased gains where no resource dominates.
func (e *experiment) ceilings() error {
	e.heading("Beyond the paper: identical applications, against the ceiling of the busiest resource")
	rows := []string{"Load of each\tESA\tLSA\tPhased\tCeiling"}
	twoPercent := 0.02 * period.Seconds()
	for _, row := range []struct {
		name string
		app  application // in seconds of each resource
	}{
		{"FC1", application{fc1[disk] / e.disk, fc1[cpu]}},
		{"2 % of 2 resources", application{twoPercent, twoPercent}},
		{"2 % of 3 resources", application{twoPercent, twoPercent, twoPercent}},
	} {
		ceiling := int(period.Seconds()/slices.Max(row.app) + 1e-9)
		line := row.name
		for _, p := range policies {
			free, err := offer(p.policy, []float64{1, 1, 1}, copies(row.app, ceiling+1))
			if err != nil {
				return err
			}
			line += fmt.Sprintf("\t%d", len(free))
		}
		rows = append(rows, fmt.Sprintf("%s\t%d", line, ceiling))
	}
	return e.table(rows)
}
