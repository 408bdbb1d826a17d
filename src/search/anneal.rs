//! Neighbourhood search on all cores. Each worker keeps its own copy of the plan and hears of the others' changes.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use rayon::prelude::*;

use super::bit_planes::BitPlanes;
use super::chain::{self, Change};
use super::path::Time;
use super::router::Router;
use super::sipp::Sipp;
use super::tactics::Tactics;
use super::tail::{STEP_BYTES, Tail, TailContext};
use crate::support::random::Random;
use crate::support::stop::Stop;
use crate::world::Agent;

/// The most labels of one search. An agent that needs more is not worth the time.
const LABEL_LIMIT: usize = 1 << 16;
/// See [`Sipp::with_greed`].
const GREED: u32 = 15;
/// The paths of a round may end this much later than the latest before it.
const HEADROOM: Time = 8;

/// The changes that each worker has yet to hear of.
struct ChangeBoard {
    unread: Mutex<Vec<Vec<Arc<Change>>>>,
    posted: AtomicUsize,
}

struct AnnealWorker<'a> {
    context: &'a TailContext<'a>,
    index: usize,
    tail: Tail,
    router: Box<dyn Router + Send + 'a>,
    tactics: Tactics,
    random: Random,
    /// How many changes had been posted when it last looked.
    heard: usize,
    attempts: u64,
}

impl AnnealWorker<'_> {
    fn adopt(&mut self, change: &Change) {
        change.iter().for_each(|&(agent, _)| self.router.lift(agent, &self.tail.path(self.context, agent)));
        for (agent, path) in change {
            self.router.lay(*agent, path);
            self.tail.set(*agent, path.clone());
        }
    }

    fn catch_up(&mut self, board: &ChangeBoard) {
        if board.posted.load(Ordering::Relaxed) != self.heard {
            let mut unread = board.unread.lock().expect("no worker panics");
            let news = std::mem::take(&mut unread[self.index]);
            drop(unread);
            self.heard += news.len();
            news.iter().for_each(|change| self.adopt(change));
        }
    }

    /// Adopts `news`, which came while `change` was being found. True if the router still holds the change afterwards.
    fn reconcile(&mut self, change: &Change, news: &[Arc<Change>]) -> bool {
        self.heard += news.len();

        // 1. Take our change out. If the news moves one of the same agents, ours is out of date.
        let touches = |other: &Arc<Change>| other.iter().any(|theirs| change.iter().any(|ours| ours.0 == theirs.0));
        let mut clashes = Vec::new();
        change.iter().for_each(|(agent, path)| self.router.lift(*agent, path));
        if news.iter().any(touches) {
            change.iter().for_each(|&(agent, _)| self.router.lay(agent, &self.tail.path(self.context, agent)));
            news.iter().for_each(|other| self.adopt(other));
            return false;
        }

        // 2. Otherwise put it back after the news, unless they collide. The old paths never do: the news avoided them.
        news.iter().for_each(|other| self.adopt(other));
        change.iter().for_each(|(_, path)| self.router.conflicts(path, &mut clashes));
        for (agent, path) in change {
            let old = self.tail.path(self.context, *agent);
            self.router.lay(*agent, if clashes.is_empty() { path } else { &old });
        }
        clashes.is_empty()
    }

    /// Posts a change once it has been checked against all that were posted before, so every copy of the plan stays
    /// valid. The checking is done outside the lock.
    fn publish(&mut self, change: Change, board: &ChangeBoard) {
        let change = Arc::new(change);
        loop {
            let mut unread = board.unread.lock().expect("no worker panics");
            let news = std::mem::take(&mut unread[self.index]);
            if news.is_empty() {
                let others = unread.iter_mut().enumerate().filter(|&(index, _)| index != self.index);
                others.for_each(|(_, unread)| unread.push(change.clone()));
                self.heard = board.posted.fetch_add(1, Ordering::Relaxed) + 1;
                break;
            }
            drop(unread);
            if !self.reconcile(&change, &news) {
                return;
            }
        }
        change.iter().for_each(|(agent, path)| self.tail.set(*agent, path.clone()));
    }

    /// Replans a chain from a random agent, and publishes the result if any path differs.
    fn attempt(&mut self, movers: &[Agent], temperature: f32, board: &ChangeBoard) {
        let (context, random, work) = (self.context, &mut self.random, self.router.work());
        let agent = movers[random.below(movers.len())];
        let (kind, limits) = self.tactics.choose(temperature, random);
        let change = chain::replan(context, &self.tail, &mut *self.router, agent, limits, random).unwrap_or_default();
        let saved: i64 = change.iter().map(|(agent, path)| self.tail.saving(context, *agent, path)).sum();
        self.tactics.note(kind, saved.max(0) as u64, self.router.work() - work);
        self.attempts += 1;
        if change.iter().any(|(agent, path)| *self.tail.path(context, *agent) != *path) {
            self.publish(change, board);
        }
    }
}

/// A complete plan under improvement. It is valid between any two rounds.
pub(crate) struct Annealer<'a> {
    context: &'a TailContext<'a>,
    workers: Vec<AnnealWorker<'a>>,
    board: ChangeBoard,
    movers: Vec<Agent>,
    /// The latest arrival that the routers can hold, where they have one.
    horizon: Option<Time>,
    memory: usize,
}

impl<'a> Annealer<'a> {
    /// Takes as many of `threads` workers as fit in `memory`, and one at least.
    pub(crate) fn new(
        context: &'a TailContext<'a>,
        tail: &Tail,
        threads: usize,
        memory: usize,
        random: &mut Random,
    ) -> Self {
        let horizon = tail.makespan() + HEADROOM;
        let planes = BitPlanes::bytes(context.instance, horizon).filter(|&bytes| bytes <= memory);
        let worker_bytes = planes.unwrap_or_else(|| tail.size() * STEP_BYTES + LABEL_LIMIT * Sipp::LABEL_BYTES);
        let count = (memory / worker_bytes).clamp(1, threads);
        let seeds: Vec<_> = (0..count).map(|_| random.bits()).collect();
        let worker = |(index, seed)| AnnealWorker {
            context,
            index,
            tail: tail.clone(),
            router: match planes {
                Some(_) => Box::new(BitPlanes::new(context, tail, horizon)),
                None => Box::new(Sipp::new(context, tail, LABEL_LIMIT).with_greed(GREED)),
            },
            random: Random::new(seed),
            tactics: Tactics::default(),
            heard: 0,
            attempts: 0,
        };
        Self {
            context,
            workers: seeds.into_par_iter().enumerate().map(worker).collect(),
            board: ChangeBoard { unread: Mutex::new(vec![Vec::new(); count]), posted: AtomicUsize::new(0) },
            movers: tail.paths().map(|(agent, _)| agent).collect(),
            horizon: planes.map(|_| horizon),
            memory,
        }
    }

    pub(crate) fn tail(&self) -> &Tail {
        &self.workers[0].tail
    }

    pub(crate) fn into_tail(mut self) -> Tail {
        self.workers.swap_remove(0).tail
    }

    /// Lets each worker do `work`, accepting changes that cost up to about `temperature` hundredths.
    /// Returns how many changes were tried.
    pub(crate) fn round(&mut self, work: u64, temperature: f32, stop: &Stop) -> u64 {
        self.refit();
        let (movers, board) = (&self.movers, &self.board);
        self.workers.par_iter_mut().for_each(|worker| {
            let end = worker.router.work() + work;
            worker.attempts = 0;
            while !movers.is_empty() && worker.router.work() < end && !stop.is_due() {
                worker.catch_up(board);
                worker.attempt(movers, temperature, board);
            }
        });
        self.workers.par_iter_mut().for_each(|worker| worker.catch_up(board));
        self.workers.iter().map(|worker| worker.attempts).sum()
    }

    /// Builds the routers anew once the plan has become much shorter than their horizon.
    fn refit(&mut self) {
        if self.horizon.is_some_and(|horizon| self.tail().makespan() + HEADROOM < horizon / 4 * 3) {
            let threads = self.workers.len();
            let AnnealWorker { tail, mut random, .. } = self.workers.drain(..).next().expect("there is a worker");
            *self = Self::new(self.context, &tail, threads, self.memory, &mut random);
        }
    }
}
