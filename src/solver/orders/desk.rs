//! Hands orders to robots, and takes each robot through its stops.
//!
//! Where robots outnumber the waiting orders, the oldest order gets the nearest robot. Otherwise a free robot takes the nearest
//! of the oldest few. An order is passed over only so many times, so none waits for ever.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use rayon::prelude::*;
use rustc_hash::FxHashMap;

use super::outcome::{OrderOutcome, OrderSummary};
use super::{FleetOrder, OrderStop};
use crate::distance::WayFinder;
use crate::world::{Agent, Instance, Point};

/// A robot chooses among as many orders as there are robots, and at least so many.
const LEAST_CHOICE: usize = 16;
/// An order on offer is overdue once so many times that number have been taken before it.
const PATIENCE: usize = 3;

/// Where a robot is in its order.
#[derive(Clone, Copy)]
struct OrderProgress {
    order: usize,
    stop: usize,
}

pub(in crate::solver) struct OrderDesk<'a> {
    instance: &'a Instance,
    orders: &'a [FleetOrder],
    finder: WayFinder<'a>,
    /// The orders that are not on offer yet, by their release.
    coming: VecDeque<usize>,
    /// Oldest first, each with the number of orders that had been taken when it was offered.
    on_offer: VecDeque<(usize, usize)>,
    taken_count: usize,
    free: BTreeSet<Agent>,
    /// By robot.
    jobs: Vec<Option<OrderProgress>>,
    /// The robots that stand at a stop, each with the time at which it may go on.
    dwelling: BTreeMap<Agent, u32>,
    /// By order: its robot with the time at which that took it, and the time of its end.
    taken: Vec<Option<(usize, u32)>>,
    finished: Vec<Option<u32>>,
    pub(in crate::solver) finished_count: usize,
    /// The last time at which a robot took an order or stood at a stop.
    pub(in crate::solver) last_progress: u32,
}

impl<'a> OrderDesk<'a> {
    /// Every order has a stop, and every robot can reach every stop.
    pub(in crate::solver) fn new(instance: &'a Instance, orders: &'a [FleetOrder]) -> Self {
        let mut coming = Vec::from_iter(0..orders.len());
        coming.sort_by_key(|&order| orders[order].release);
        Self {
            instance,
            orders,
            finder: WayFinder::new(instance),
            coming: coming.into(),
            on_offer: VecDeque::new(),
            taken_count: 0,
            free: Agent::all(instance.agents()).collect(),
            jobs: vec![None; instance.agents()],
            dwelling: BTreeMap::new(),
            taken: vec![None; orders.len()],
            finished: vec![None; orders.len()],
            finished_count: 0,
            last_progress: 0,
        }
    }

    pub(in crate::solver) fn is_done(&self) -> bool {
        self.finished_count == self.orders.len()
    }

    /// In rising order.
    pub(in crate::solver) fn free(&self) -> impl Iterator<Item = Agent> {
        self.free.iter().copied()
    }

    /// The robots that must stand still in the coming step, in rising order.
    pub(in crate::solver) fn dwelling(&self) -> impl Iterator<Item = Agent> {
        self.dwelling.keys().copied()
    }

    fn stop_of(&self, robot: Agent) -> Option<OrderStop> {
        self.jobs[robot].map(|OrderProgress { order, stop }| self.orders[order].stops[stop])
    }

    /// Goes on to the time `now`, at which some robots have arrived at their stops. `places` are by robot. Returns the robots
    /// that have something else to do, each with its next stop, or with None if it is free.
    pub(in crate::solver) fn advance(
        &mut self,
        now: u32,
        arrived: &[Agent],
        places: &[Point],
    ) -> Vec<(Agent, Option<Point>)> {
        // 1. Those that have arrived begin to dwell.
        for &robot in arrived {
            self.dwelling.insert(robot, now.saturating_add(self.stop_of(robot).map_or(0, |stop| stop.dwell)));
        }
        if !self.dwelling.is_empty() {
            self.last_progress = now;
        }

        // 2. Those that have dwelt long enough go on to their next stops, or are free.
        let mut changed = BTreeSet::from_iter(self.dwelling().filter(|robot| self.dwelling[robot] <= now));
        for &robot in &changed {
            self.dwelling.remove(&robot);
            let Some(OrderProgress { order, stop }) = self.jobs[robot].take() else { continue };
            if stop + 1 < self.orders[order].stops.len() {
                self.jobs[robot] = Some(OrderProgress { order, stop: stop + 1 });
            } else {
                (self.finished[order], self.finished_count) = (Some(now), self.finished_count + 1);
                self.free.insert(robot);
            }
        }

        // 3. Free robots take released orders.
        while let Some((robot, order)) = self.next_match(now, places) {
            self.free.remove(&robot);
            self.jobs[robot] = Some(OrderProgress { order, stop: 0 });
            self.taken[order] = Some((robot.index(), now));
            (self.taken_count, self.last_progress) = (self.taken_count + 1, now);
            changed.insert(robot);
        }
        changed.into_iter().map(|robot| (robot, self.stop_of(robot).map(|stop| stop.point))).collect()
    }

    /// A free robot and its order, which is no longer on offer then.
    fn next_match(&mut self, now: u32, places: &[Point]) -> Option<(Agent, usize)> {
        let (grid, orders, choice) = (self.instance.grid(), self.orders, self.jobs.len().max(LEAST_CHOICE));
        while self.on_offer.len() < choice && self.coming.front().is_some_and(|&order| orders[order].release <= now) {
            self.on_offer.extend(self.coming.pop_front().map(|order| (order, self.taken_count)));
        }
        let (&(oldest, offered_at), &first_free) = (self.on_offer.front()?, self.free.first()?);
        let first_stop = |order: usize| orders[order].stops[0].point;
        let is_overdue = self.taken_count - offered_at >= PATIENCE * choice;
        let (robot, place) = if is_overdue || self.on_offer.len() <= self.free.len() {
            let robots = FxHashMap::from_iter(self.free().map(|robot| (grid.cell(places[robot]), robot)));
            (robots[&self.finder.nearest(first_stop(oldest), true, |cell| robots.contains_key(&cell))?.0], 0)
        } else {
            // Of two orders that begin in one cell, the older comes last, and stays.
            let offers = self.on_offer.iter().enumerate().rev();
            let offers = FxHashMap::from_iter(offers.map(|(place, &(order, _))| (grid.cell(first_stop(order)), place)));
            (first_free, offers[&self.finder.nearest(places[first_free], false, |cell| offers.contains_key(&cell))?.0])
        };
        self.on_offer.remove(place).map(|(order, _)| (robot, order))
    }

    pub(in crate::solver) fn summary(&self) -> OrderSummary {
        let outcome = |(index, order): (usize, &FleetOrder)| {
            // A stop takes a step even if the robot stands on it already.
            let legs =
                order.stops.windows(2).map(|leg| self.finder.steps(leg[0].point, leg[1].point).unwrap_or(0).max(1));
            OrderOutcome {
                name: order.name.clone(),
                release: order.release,
                taken: self.taken[index],
                finished: self.finished[index],
                shortest: 1 + legs.chain(order.stops.iter().map(|stop| stop.dwell)).map(u64::from).sum::<u64>(),
            }
        };
        let each = self.orders.par_iter().enumerate().with_min_len(256);
        OrderSummary::of(each.map(outcome).collect())
    }
}
