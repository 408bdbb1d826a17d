//! Safe-interval path planning (Phillips and Likhachev, ICRA 2011) for every move model.
//!
//! A cell's time is cut into spans: even ones are the gaps between stays, odd ones the stays, which cost a toll to
//! enter. A diagonal move costs more than the time it takes, so the earliest arrival in a span need not be the
//! cheapest: each span keeps every label that no other beats in both time and surcharge.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::path::{FOREVER, Path, Stay, Time};
use super::reservations::Reservations;
use super::router::{Request, Router};
use super::tail::{Tail, TailContext};
use crate::support::random::Random;
use crate::world::Agent;
use crate::world::{CENTI_STRAIGHT, Cell, Move, open_centi_cost};

const NONE: u32 = u32::MAX;

/// One way to arrive in a span.
#[derive(Clone, Copy)]
struct Label {
    cell: Cell,
    span: u32,
    time: Time,
    /// Cost so far beyond a straight move for each step: diagonals and tolls.
    surcharge: u32,
    remaining: u32,
    parent: u32,
    /// The next label of the same span.
    sibling: u32,
    step: Move,
    collisions: u8,
    state: LabelState,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum LabelState {
    Open,
    Beaten,
    /// On the goal, with the tolls paid for staying there.
    Final,
}

/// A [`Router`] whose time and memory grow with the paths laid and the cells searched, not with the map.
pub(crate) struct Sipp<'a> {
    context: &'a TailContext<'a>,
    table: Reservations<'a>,
    /// The most labels of one search.
    label_limit: usize,
    greed: u32,
    labels: Vec<Label>,
    /// By estimated cost, then remaining cost, then chance.
    open: BinaryHeap<Reverse<(u64, u32)>>,
    /// For each site, where its spans begin in `heads`.
    first_head: Vec<u32>,
    touched: Vec<u32>,
    /// For each span, its newest label.
    heads: Vec<u32>,
    work: u64,
}

/// The first and the past-the-last time of a span.
#[inline]
fn bounds(stays: &[Stay], span: usize) -> (Time, Time) {
    let index = span / 2;
    if span % 2 == 1 {
        return (stays[index].first, stays[index].last + 1);
    }
    let first = if index == 0 { 0 } else { stays[index - 1].last + 1 };
    (first, stays.get(index).map_or(FOREVER + 1, |next| next.first))
}

/// The span that holds a time.
#[inline]
fn span_at(stays: &[Stay], time: Time) -> usize {
    let index = stays.partition_point(|stay| stay.last < time);
    2 * index + usize::from(stays.get(index).is_some_and(|stay| stay.first <= time))
}

impl<'a> Sipp<'a> {
    /// What a label takes, with its place on the open list, its cell, and room to grow.
    pub(crate) const LABEL_BYTES: usize = 2 * (size_of::<Label>() + 16) + 80;

    pub(crate) fn new(context: &'a TailContext<'a>, tail: &Tail, label_limit: usize) -> Self {
        let mut table = Reservations::new(context);
        for (agent, _) in tail.paths() {
            table.lift(agent, &Path::resting(context.goal(agent)));
        }
        for (agent, path) in tail.paths() {
            table.lay(agent, path);
        }
        let (labels, open, first_head, touched, heads) = Default::default();
        Self { context, table, label_limit, greed: 0, labels, open, first_head, touched, heads, work: 0 }
    }

    /// Overrates the remaining cost by so many hundredths. A path may then be dearer by as much, but is found sooner.
    pub(crate) fn with_greed(self, greed: u32) -> Self {
        Self { greed, ..self }
    }

    /// About what it holds for the cells that it has looked at. That grows from search to search.
    pub(crate) fn site_bytes(&self) -> usize {
        self.table.site_count() * 80
    }

    /// What it costs to run into a stay. A parked agent then pays for all the time that it had rested.
    fn toll(&self, request: &Request, stay: &Stay, time: Time) -> u32 {
        if stay.last != FOREVER {
            return request.toll;
        }
        let before = if stay.first == 0 { self.context.rested(stay.agent) } else { 0 };
        request.toll + (time.saturating_sub(stay.first) + before) * request.rest_share
    }

    /// The least that any path costs, given who else visits the goal.
    fn floor(&mut self, request: &Request, goal: Cell) -> u32 {
        let site = self.table.site(goal);
        let stays = self.table.stays(site);
        let after = |evicted: usize| {
            let free_from = bounds(stays, 2 * (stays.len() - evicted)).0;
            free_from.saturating_mul(CENTI_STRAIGHT).saturating_add(evicted as u32 * request.toll)
        };
        (0..=stays.len().min(request.collisions.into())).map(after).min().unwrap_or(0)
    }

    /// Files a label unless another is as good.
    #[inline]
    fn admit(&mut self, site: usize, mut label: Label) -> bool {
        if self.first_head.len() <= site {
            self.first_head.resize(self.table.site_count(), NONE);
        }
        if self.first_head[site] == NONE {
            self.first_head[site] = self.heads.len() as u32;
            self.touched.push(site as u32);
            self.heads.resize(self.heads.len() + 2 * self.table.stays(site).len() + 1, NONE);
        }
        let head = &mut self.heads[(self.first_head[site] + label.span) as usize];
        let mut next = *head;
        while let Some(other) = self.labels.get_mut(next as usize) {
            if other.time <= label.time && other.surcharge <= label.surcharge {
                return false;
            }
            if label.time <= other.time && label.surcharge <= other.surcharge {
                other.state = LabelState::Beaten;
            }
            next = other.sibling;
        }
        label.sibling = std::mem::replace(head, self.labels.len() as u32);
        self.labels.push(label);
        true
    }

    /// Puts the newest label on the open list.
    #[inline]
    fn enqueue(&mut self, estimate: u32, remaining: u32, random: &mut Random) {
        let estimate = estimate.saturating_add((u64::from(remaining) * u64::from(self.greed) / 100) as u32);
        let tie = u64::from(remaining.min((1 << 24) - 1)) << 8 | random.bits() >> 56;
        self.open.push(Reverse((u64::from(estimate) << 32 | tie, self.labels.len() as u32 - 1)));
    }

    /// Offers to end the path at a label on the goal, evicting whoever comes later.
    fn offer_end(&mut self, index: u32, request: &Request, random: &mut Random) {
        let label = self.labels[index as usize];
        let site = self.table.site(label.cell);
        let later = &self.table.stays(site)[(label.span as usize).div_ceil(2)..];
        if usize::from(label.collisions) + later.len() <= request.collisions.into() {
            let cost = label.time * CENTI_STRAIGHT + label.surcharge + later.len() as u32 * request.toll;
            if cost <= request.limit {
                self.labels.push(Label { state: LabelState::Final, ..label });
                self.enqueue(cost, 0, random);
            }
        }
    }

    fn expand(&mut self, index: u32, request: &Request, floor: u32, random: &mut Random) {
        let from = self.labels[index as usize];
        let (grid, model) = (self.context.grid(), self.context.instance.model());
        let probe = self.context.probe(request.agent, from.cell);
        let (slack, is_exact) = (self.context.distances.slack_at(&probe), self.context.distances.is_exact());
        let here = self.table.site(from.cell);
        let must_leave = bounds(self.table.stays(here), from.span as usize).1;
        for step in model.valid(grid, from.cell).without(Move::WAIT) {
            let mut remaining = (from.remaining + u32::from(slack[step.index()])).saturating_sub(step.centi_cost());
            if !is_exact {
                remaining = remaining.max(open_centi_cost(step.apply(probe.here), probe.goal.point, model.moves));
            }
            let surcharge = from.surcharge + step.centi_cost() - CENTI_STRAIGHT;
            let Some(spare) = request.limit.checked_sub(remaining + surcharge) else { continue };
            let latest = must_leave.min(spare / CENTI_STRAIGHT);
            if latest <= from.time {
                continue;
            }
            let cell = grid.neighbour(from.cell, step);
            let site = self.table.site(cell);
            for span in span_at(self.table.stays(site), from.time + 1)..=2 * self.table.stays(site).len() {
                let stays = self.table.stays(site);
                let (first, end) = bounds(stays, span);
                let (mut time, end) = (first.max(from.time + 1), end.min(latest + 1));
                if time > latest {
                    break;
                }
                let (mut collisions, mut surcharge) = (u32::from(from.collisions), surcharge);
                if span % 2 == 1 {
                    collisions += 1;
                    surcharge += self.toll(request, &stays[span / 2], time);
                }
                let before = (span / 2).checked_sub(1).map(|index| &stays[index]);
                if before.is_some_and(|stay| stay.last + 1 == time && stay.exit == step.reversed()) {
                    collisions += 1;
                    surcharge += request.toll;
                }
                if collisions > request.collisions.into() {
                    continue;
                }
                while model.is_strict() && time < end && self.table.crosser(from.cell, time - 1, step).is_some() {
                    time += 1;
                }
                if time >= end {
                    continue;
                }
                let estimate = (time * CENTI_STRAIGHT + remaining).max(floor).saturating_add(surcharge);
                let (span, collisions) = (span as u32, collisions as u8);
                let label = Label { cell, span, time, surcharge, remaining, parent: index, step, collisions, ..from };
                if estimate <= request.limit && self.admit(site, label) {
                    self.enqueue(estimate, remaining, random);
                }
            }
        }
    }

    fn trace(&self, mut label: Label) -> Path {
        let mut moves = vec![Move::WAIT; label.time as usize];
        while label.parent != NONE {
            moves[label.time as usize - 1] = label.step;
            label = self.labels[label.parent as usize];
        }
        Path::new(label.cell, moves)
    }
}

impl Router for Sipp<'_> {
    fn lay(&mut self, agent: Agent, path: &Path) {
        self.work += u64::from(path.arrival() / 8);
        self.table.lay(agent, path);
    }

    fn lift(&mut self, agent: Agent, path: &Path) {
        self.table.lift(agent, path);
    }

    fn conflicts(&mut self, path: &Path, found: &mut Vec<Agent>) {
        self.table.conflicts(path, found);
    }

    fn route(&mut self, request: Request, random: &mut Random) -> Option<Path> {
        self.touched.drain(..).for_each(|site| self.first_head[site as usize] = NONE);
        self.heads.clear();
        self.labels.clear();
        self.open.clear();
        self.work += 1;
        let goal = self.context.goal(request.agent);
        let floor = self.floor(&request, goal);
        if floor > request.limit || floor == u32::MAX {
            return None;
        }
        let remaining = self.context.distances.remaining(self.context.goal_with_field(request.agent), request.start);
        let site = self.table.site(request.start);
        let (cell, parent, sibling, step, state) = (request.start, NONE, NONE, Move::WAIT, LabelState::Open);
        let root =
            Label { cell, span: 0, time: 0, surcharge: 0, remaining, parent, sibling, step, collisions: 0, state };
        self.admit(site, root);
        self.enqueue(0, 0, random);
        while let Some(Reverse((_, index))) = self.open.pop() {
            let label = self.labels[index as usize];
            match label.state {
                LabelState::Final => return Some(self.trace(label)),
                _ if self.labels.len() > self.label_limit => break,
                LabelState::Beaten => {}
                LabelState::Open => {
                    self.work += 1;
                    if label.cell == goal {
                        self.offer_end(index, &request, random);
                    }
                    self.expand(index, &request, floor, random);
                }
            }
        }
        None
    }

    fn work(&self) -> u64 {
        self.work
    }
}
