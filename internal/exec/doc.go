// Package exec runs the periods of one graph. It is the global scheduler of Gopalan and
// Chiueh's Figure 4: it starts every eligible task, takes completions from a channel,
// finishes those tasks, and starts their children.
//
// Three kinds of data are kept apart:
//
//   - The topology, a slice of [Task], never changes.
//   - A [Plan] holds what admission decided. It never changes either, but another can
//     take its place between periods.
//   - The state of a period belongs to the [Executor], which hands it to its [Host] as
//     one [Record] when the period ends.
//
// An executor has no thread. Whoever posts a message while nobody else is handling one
// handles messages until the channel is empty. So a real-time thread never sleeps on
// the channel, the state needs no lock, and a task may complete inside its own Start. Only
// clocks and tasks post: every other goroutine goes by way of the graph's clock.
package exec
