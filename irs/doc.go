// Package irs runs periodic work with end-to-end deadlines across CPU, disk and
// network, inside an ordinary process.
//
// [Every] stands in for a loop over a [time.Ticker], where a late period is a fault: in audio
// and video streams, control loops, recorders and game ticks.
//
//	err := irs.Every(context.Background(), "poll", 5*time.Millisecond, func(*irs.Job) error {
//		calls++
//		fmt.Println("call", calls)
//		if calls == 3 {
//			return io.EOF
//		}
//		return nil
//	})
//
// Its loops run earliest deadline first and, with permission, ahead of other processes. They
// are never refused.
//
// # Reserving time for a graph
//
// Under overload every ticker is late. A [Scheduler] can refuse the work that does not fit
// instead, and keep the rest on time. Make one for the process, or use [Default]:
//
//	s, err := irs.New(irs.Config{})
//	if err != nil {
//		log.Fatal(err)
//	}
//	defer s.Close()
//
// Describe one period as a [Graph] of tasks, which pass bytes in a [Buffer]. Every 10 ms
// this graph reads six bytes, filters them in at most 1 ms of CPU time, and writes them:
//
//	in, out := irs.NewBuffer(6), irs.NewBuffer(6)
//	g := irs.NewGraph("shout", 10*time.Millisecond)
//	read := g.Read("read", strings.NewReader("first\nlater\nend\n"), in)
//	filter := g.Compute("filter", time.Millisecond, func(*irs.Job) error {
//		_, err := out.Write(bytes.ToUpper(in.Bytes()))
//		return err
//	})
//	g.Depend(filter, read)
//	g.Depend(g.Write("write", os.Stdout, out), filter)
//
// [Scheduler.Admit] reserves time for each task, and returns an [App]. That runs until
// input ends, a task fails or the context ends, and keeps its reservation until closed:
//
//	app, err := s.Admit(g)
//	if err != nil {
//		log.Fatal(err)
//	}
//	defer app.Close()
//	if err := app.Run(context.Background()); err != nil {
//		log.Fatal(err)
//	}
//
// The instant at which a period is due to start is its release. Releases are whole periods
// apart on the monotonic clock, so they do not drift. Each task starts when its parents
// have finished, and has a deadline of its own within the period. The period must end by
// the next release, or by a shorter [Deadline]. The library allocates nothing per period.
//
// # Choosing a cost
//
// A task's cost is the time that it needs on a core, a disk or a link in each period. For
// a read or a write that follows from the buffer's size. For a function you declare it, or
// give 0 to have it measured over the first periods (see [Probation]):
//
//	g.Compute("sample", 0, func(*irs.Job) error { return nil })
//
// A reservation is a floor. A function that exceeds its cost goes on in time that others
// leave, and if it keeps doing so the [Monitor] measures it again. [Elastic] is for work that
// varies.
//
// # Handling a refusal
//
// If a graph does not fit beside those already admitted, the error from Admit matches
// [ErrRejected] and names the resource that is short. Nothing has changed, so the program
// can turn the client away or ask for less. [Scheduler.ShortestPeriod] says what would fit:
//
//	period, err := s.ShortestPeriod(graph(10 * time.Millisecond))
//
// [App.Change] gives a running graph another period, other costs, or other files and
// connections. A [BestEffort] graph is not refused, and [Importance] says which give way.
//
// # Finding out why a period was late
//
// A period that ends after its deadline is missed, and releases that pass meanwhile are
// skipped. Neither is an error, and the next period reads on where the last one stopped.
// [App.Stats] counts both. Its LastMiss names the task that lost the time, and the [Cause]:
//
//	if stats := app.Stats(); stats.Missed > 0 {
//		fmt.Println(stats.Missed, "of", stats.Periods, "missed, in task", stats.LastMiss.Task)
//	}
//
// [Scheduler.Incidents] keeps the recent ones, and [Config.Logger] logs each. Package irshttp
// serves a live page, and the module irsprom exports metrics to Prometheus.
//
// # Sharing data and reacting to events
//
// A function that waits for a sync.Mutex or a channel waits for a goroutine that has no
// deadline. Use a [Mutex], whose holder inherits the priority, or a [Queue], whose Put and
// Take never block. A [Triggered] graph runs when a queue has a value or a socket has input,
// at most once per period:
//
//	alarms := irs.NewQueue[string](16)
//	g := irs.NewGraph("alarm", 10*time.Millisecond, irs.Triggered(alarms))
//	g.Compute("react", 200*time.Microsecond, func(*irs.Job) error {
//		for alarm, ok := alarms.Take(); ok; alarm, ok = alarms.Take() {
//			fmt.Println(alarm)
//		}
//		return nil
//	})
//
//	alarms.Put("too hot")
//
// # Talking to peers that stall or fail
//
// By default a read or a write waits for its peer, and a failure ends the graph. [Timeout]
// bounds the wait, and [Optional] lets the graph go on:
//
//	read := g.Read("read", conn, reply, irs.Timeout(10*time.Millisecond), irs.Optional())
//	report := g.Compute("report", 200*time.Microsecond, func(j *irs.Job) error {
//		if errors.Is(j.Err(read), os.ErrDeadlineExceeded) {
//			fmt.Println("no reply in this period")
//		}
//		return nil
//	})
//	g.Depend(report, read)
//
// [Poll] reads without waiting at all, and [Lossy] drops what a peer does not take. [Packets]
// keeps the boundaries of datagrams, and [Average] and [Pace] spread a large frame out.
//
// # Serving many peers
//
// A [Group] runs thousands of like streams as a few graphs, and admits each by itself. A
// [Socket] is one UDP socket for all of them.
//
// # Keeping deadlines on a busy machine
//
// An admitted graph whose tasks stay within their costs meets its deadlines, whatever
// other graphs do. If the process may use Linux's real-time policy SCHED_FIFO, that also
// holds against normal processes. [Scheduler.Guarantee] says whether it does. The deadlines
// are soft: the Go runtime, the kernel and the hardware can each still stall a period.
//
// Priority does not help against the program's own goroutines. If they can keep every core
// busy, put HTTP handlers behind irshttp.Gate, other requests behind [Scheduler.Enter],
// and long computations in [Scheduler.Background]:
//
//	mux.Handle("/", irshttp.Gate(s, api))
//
// # Testing
//
// A scheduler made inside a [testing/synctest] bubble runs on the bubble's clock, so a test
// of many periods is quick and does not depend on the machine's speed. Computing takes no
// time there; to make a period late, sleep in its function.
//
// # Further reading
//
// The module's docs folder has the manual, with a tutorial and recipes. The design is from
// Kartik Gopalan and Tzi-cker Chiueh, "Multi-Resource Allocation and Scheduling for
// Periodic Soft Real-Time Applications".
package irs
