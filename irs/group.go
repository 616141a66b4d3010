package irs

import (
	"cmp"
	"context"
	"errors"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/internal/exec"
	"github.com/goirs/go-irs/sched/link"
)

// GroupConfig describes the streams of a [Group].
type GroupConfig struct {
	Name   string
	Period time.Duration

	// Cost is the CPU time of one member's function. That of its write is added. If most members
	// take more, all are charged their mean as far as that fits; with a cost of 0, [Probation.Margin] on top.
	Cost time.Duration

	// Bytes and Packets are the most that one member writes in a period. With Packets above 1,
	// each [Buffer.Write] is a datagram, or one call of a writer.
	Bytes, Packets int

	// Link names the one of [Config.Links] on which each member reserves its Bytes.
	Link string

	// Options apply to every member. With [Triggered], [Group.Trigger] releases them all.
	Options []GraphOption
}

// A Group runs many like streams, its members, as a few graphs that are spread over cores and
// phases. The members of one such graph share a release and a record, and those that write to one
// [Socket] share system calls. So a member takes a small part of the CPU time and the memory of a
// graph of its own.
//
// Each member is admitted by itself, keeps its phase, and fails alone. One that blocks or overruns
// is left behind by the others, which delays them once, within their deadline. It then runs apart
// from them, on its own cost, until it has behaved for a while. One whose call or write from an
// earlier period has not ended skips the release.
//
// A Group is safe for concurrent use.
type Group struct {
	sched *Scheduler
	cfg   GroupConfig
	id    int64
	price *link.Task // never started; it knows one member's time on the link. Nil without Bytes

	// ofLoops marks a group of [Scheduler.Every]. Its shards are elastic and measured, in place of
	// an admission for each member, and a member that is behind takes up its latest release.
	ofLoops bool

	meter  memberMeter
	listed atomic.Pointer[[]*shard]

	mu      sync.Mutex // is taken before Scheduler.mu
	shards  []*shard   // the one that last had room comes first
	retired Stats      // of the shards that are gone
	closed  bool
}

// NewGroup returns a group with no members, which reserves nothing yet. The error is
// [ErrInvalid] for a mistake in cfg.
func (s *Scheduler) NewGroup(cfg GroupConfig) (*Group, error) {
	if err := s.checkClock(); err != nil {
		return nil, packageError(err)
	}
	cfg.Link, cfg.Options = cmp.Or(cfg.Link, link.Default), slices.Clone(cfg.Options)
	g := &Group{sched: s, cfg: cfg, id: s.lastID.Add(1)}
	g.listed.Store(new([]*shard))
	if err := g.open(); err != nil {
		if g.price != nil {
			g.price.Close()
		}
		return nil, graphError(cfg.Name, err)
	}
	return g, nil
}

func (g *Group) open() (err error) {
	s, cfg := g.sched, &g.cfg
	model := NewGraph(cfg.Name, cfg.Period, cfg.Options...)
	model.Compute(memberTask, cfg.Cost, func(*Job) error { return nil })
	err = cmp.Or(positive("the period", cfg.Period), model.validate(),
		within("Bytes", cfg.Bytes, 0, exec.MaxBuffer/2), within("Packets", cfg.Packets, 0, min(maxPackets, max(cfg.Bytes, 1))))
	switch {
	case err != nil:
		return err
	case model.deadline > cfg.Period:
		return invalid("the deadline of %v is longer than the period: shorten it", model.deadline)
	case len(model.conditions) > 0:
		return invalid("a group has no single reader for a queue: give Triggered no source, and call Group.Trigger")
	}
	cfg.Packets = max(cfg.Packets, 1)
	g.retired = Stats{
		ID: g.id, Name: cfg.Name, State: StateReserved, Period: cfg.Period, Deadline: cmp.Or(model.deadline, cfg.Period),
		MissedBy: map[Cause]int64{}, SkippedBy: map[Cause]int64{},
	}
	if cfg.Bytes > 0 {
		if g.price, err = s.links.Writer(cfg.Link, io.Discard, cfg.Bytes); err != nil {
			return s.bindError(writeTask, err)
		}
		if err := s.admission.Register(g.price.Resource()); err != nil {
			return err
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if isClosed(s.draining) {
		return ErrClosed
	}
	s.groups = append(s.groups, g)
	return nil
}

// Join admits a member, and calls fn once in each period from its next release on, as
// [Graph.Compute] would. What fn writes to the buffer then goes to dst, or nowhere if that is nil.
// The error is [ErrRejected] if there is no room for one more.
//
// The buffer is empty at each call, and is not to be used after it. [Job.Number] counts from the
// member's first call. An error from fn or from dst, or a panic, ends the member with a
// [*TaskError]; io.EOF from fn ends it cleanly, once that call's bytes are written.
//
// Dst is cheapest as a [Socket], or one of its peers. Any other writer is given a buffer of its
// own, and may block. A regular file counts as such a writer, with no time reserved on its disk.
func (g *Group) Join(dst io.Writer, fn func(*Job, *Buffer) error) (*Member, error) {
	return g.join(context.Background(), dst, fn)
}

// join is Join with the parent of the member's context.
func (g *Group) join(ctx context.Context, dst io.Writer, fn func(*Job, *Buffer) error) (*Member, error) {
	if err := g.check(); err != nil {
		return nil, err
	}
	m, err := g.newMember(ctx, dst, fn)
	if err != nil {
		return nil, graphError(g.cfg.Name, err)
	}
	if err := g.place(m); err != nil {
		m.discard()
		return nil, err
	}
	return m, nil
}

// place puts a member in a shard that can grow, or else in a new one.
func (g *Group) place(m *Member) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.closed {
		return graphError(g.cfg.Name, ErrClosed)
	}
	for i, s := range g.shards {
		if s.count == 0 { // it is closing
			continue
		}
		if s.path != m.path || s.full() {
			s.trim()
			continue
		}
		if err := s.grow(m); err == nil {
			g.shards[0], g.shards[i] = s, g.shards[0]
			return nil
		}
	}
	s, err := g.newShard(m)
	if err == nil {
		g.setShardsLocked(slices.Insert(g.shards, 0, s))
	}
	return err
}

// release returns the reservation of a member that has ended.
func (g *Group) release(m *Member) {
	s := m.shard
	g.mu.Lock()
	s.shrink(m)
	empty := s.count == 0
	g.mu.Unlock()
	if !empty {
		return
	}
	s.close()
	g.mu.Lock()
	defer g.mu.Unlock()
	g.setShardsLocked(slices.DeleteFunc(g.shards, func(other *shard) bool { return other == s }))
	g.retired.addCounts(s.app.Stats())
}

func (g *Group) setShardsLocked(shards []*shard) {
	g.shards = shards
	g.listed.Store(new(slices.Clone(shards)))
}

// Trigger releases every member of a [Triggered] group, as [App.Trigger] does a graph.
func (g *Group) Trigger() {
	if g == nil || g.sched == nil {
		return
	}
	for _, s := range *g.listed.Load() {
		s.app.Trigger()
	}
}

// Close ends every member, as [Member.Close] does, and refuses new ones. It may be called again.
func (g *Group) Close() error {
	if err := g.check(); err != nil {
		return err
	}
	var members []*Member
	g.mu.Lock()
	g.closed = true
	for _, s := range g.shards {
		members = append(members, s.endAll(graphError(g.cfg.Name, ErrClosed))...)
	}
	g.mu.Unlock()
	g.sched.mu.Lock()
	g.sched.groups = slices.DeleteFunc(g.sched.groups, func(other *Group) bool { return other == g })
	g.sched.mu.Unlock()
	if g.price != nil {
		g.price.Close()
	}
	var errs []error
	for _, m := range members {
		errs = append(errs, m.Close())
	}
	return errors.Join(errs...)
}

func (g *Group) check() error {
	if g == nil || g.sched == nil {
		return packageError(invalid("the group is nil or zero: use one that Scheduler.NewGroup returned"))
	}
	return graphError(g.cfg.Name, g.sched.checkClock())
}
