//! Who is on which cell when. Only the cells that somebody asks about take memory.

use super::path::{FOREVER, Path, Stay, Time};
use super::router::add_once;
use super::tail::TailContext;
use crate::world::Agent;
use crate::world::{Cell, Move, MoveModel};

/// Cells to a page of the index.
const PAGE: usize = 16;

/// The stays on every cell. It begins with each agent parked on its goal, at no cost in time or memory.
pub(super) struct Reservations<'a> {
    context: &'a TailContext<'a>,
    /// For each run of `PAGE` cells, its page plus one. Allocated zeroed, so the untouched part is never resident.
    directory: Vec<u32>,
    /// For each cell of a page, its site plus one.
    pages: Vec<[u32; PAGE]>,
    /// The stays of each cell that has been asked about, in order of time.
    sites: Vec<Vec<Stay>>,
}

impl<'a> Reservations<'a> {
    pub(super) fn new(context: &'a TailContext<'a>) -> Self {
        let directory = vec![0; context.grid().cell_count().div_ceil(PAGE)];
        Self { context, directory, pages: Vec::new(), sites: Vec::new() }
    }

    /// A small number that stands for the cell from now on.
    #[inline]
    pub(super) fn site(&mut self, cell: Cell) -> usize {
        let page = &mut self.directory[cell as usize / PAGE];
        if *page == 0 {
            self.pages.push([0; PAGE]);
            *page = self.pages.len() as u32;
        }
        let site = &mut self.pages[*page as usize - 1][cell as usize % PAGE];
        if *site == 0 {
            let parked = |agent| Stay { agent, first: 0, last: FOREVER, exit: Move::WAIT };
            self.sites.push(self.context.owner_of(cell).map(parked).into_iter().collect());
            *site = self.sites.len() as u32;
        }
        *site as usize - 1
    }

    pub(super) fn site_count(&self) -> usize {
        self.sites.len()
    }

    #[inline]
    pub(super) fn stays(&self, site: usize) -> &[Stay] {
        &self.sites[site]
    }

    /// The stays on a cell that end at `time` or later.
    fn stays_from(&mut self, cell: Cell, time: Time) -> &[Stay] {
        let site = self.site(cell);
        let stays = &self.sites[site];
        &stays[stays.partition_point(|stay| stay.last < time)..]
    }

    pub(super) fn lay(&mut self, agent: Agent, path: &Path) {
        for (cell, stay) in path.stays(agent, self.context.grid()) {
            let site = self.site(cell);
            let stays = &mut self.sites[site];
            let index = stays.partition_point(|other| other.last < stay.first);
            debug_assert!(stays.get(index).is_none_or(|next| next.first > stay.last));
            stays.insert(index, stay);
        }
    }

    pub(super) fn lift(&mut self, agent: Agent, path: &Path) {
        for (cell, stay) in path.stays(agent, self.context.grid()) {
            let site = self.site(cell);
            let stays = &mut self.sites[site];
            let removed = stays.remove(stays.partition_point(|other| other.last < stay.first));
            debug_assert_eq!(removed, stay);
        }
    }

    /// The agent that makes `step` from `cell` after `time`.
    fn leaver(&mut self, cell: Cell, time: Time, step: Move) -> Option<Agent> {
        self.stays_from(cell, time).first().filter(|stay| stay.last == time && stay.exit == step).map(|stay| stay.agent)
    }

    /// The agent whose move after `time` shares a midpoint with `step` from `cell`, other than by a swap.
    pub(super) fn crosser(&mut self, cell: Cell, time: Time, step: Move) -> Option<Agent> {
        let grid = self.context.grid();
        MoveModel::crossings(step).find_map(|(corner, other)| self.leaver(grid.neighbour(cell, corner), time, other))
    }

    pub(super) fn conflicts(&mut self, path: &Path, found: &mut Vec<Agent>) {
        let (grid, strict) = (self.context.grid(), self.context.instance.model().is_strict());
        for (cell, Stay { first, last, exit, .. }) in path.stays(Agent::default(), grid) {
            for other in self.stays_from(cell, first).iter().take_while(|other| other.first <= last) {
                add_once(found, other.agent);
            }
            if last != FOREVER {
                let swapper = self.leaver(grid.neighbour(cell, exit), last, exit.reversed());
                let crosser = if strict { self.crosser(cell, last, exit) } else { None };
                swapper.into_iter().chain(crosser).for_each(|agent| add_once(found, agent));
            }
        }
    }
}
