//! Fields that steer around traffic (after Chen et al., AAAI 2024).
//!
//! Agents choose their routes in turn, each paying for the others that come against it or share its cells. After a few
//! passes doors and aisles have become one-way, and parallel ones share the load.

use std::sync::Arc;

use crate::distance::{Fields, Probe, Slack};
use crate::support::random::Random;
use crate::support::stop::Stop;
use crate::world::{CENTI_STRAIGHT, Cell, Instance, Move};

/// Fields count in this many hundredths.
const UNIT: u32 = 10;
/// The dearest move, in units, is below this.
const BUCKETS: usize = 1024;
const NO_WAY: u32 = u32::MAX;

/// What an agent pays, in hundredths, for each other agent whose route meets its own.
#[derive(Clone, Copy, Debug)]
pub(super) struct Prices {
    /// On an edge, the other way.
    pub(super) oncoming: f32,
    /// On a cell.
    pub(super) sharing: f32,
}

/// The free cells, numbered, and the moves between them.
struct RoadGraph {
    /// By cell.
    nodes: Vec<u32>,
    /// By node, where its edges begin; and the end.
    first_edge: Vec<u32>,
    edges: Vec<Edge>,
}

#[derive(Clone, Copy)]
struct Edge {
    to: u32,
    /// The edge that leads back.
    back: u32,
    step: Move,
}

impl RoadGraph {
    fn new(instance: &Instance) -> Self {
        let (grid, model) = (instance.grid(), instance.model());
        let moves = |cell: Cell| model.valid(grid, cell).without(Move::WAIT);
        let (mut nodes, mut first_edge) = (vec![0; grid.cell_count()], vec![0]);
        for (node, cell) in grid.free_cells().enumerate() {
            nodes[cell as usize] = node as u32;
            first_edge.push(first_edge[node] + moves(cell).size());
        }
        let edge = |cell: Cell, step: Move| {
            let next = grid.neighbour(cell, step);
            let (to, rank) = (nodes[next as usize], moves(next).take_while(|&back| back != step.reversed()).count());
            Edge { to, back: first_edge[to as usize] + rank as u32, step }
        };
        let edges = grid.free_cells().flat_map(|cell| moves(cell).map(move |step| edge(cell, step))).collect();
        Self { nodes, first_edge, edges }
    }

    #[inline]
    fn edges_of(&self, node: u32) -> std::ops::Range<usize> {
        self.first_edge[node as usize] as usize..self.first_edge[node as usize + 1] as usize
    }
}

/// The routes of all agents, and how many use each edge and each cell.
pub(super) struct Traffic<'a> {
    instance: &'a Instance,
    graph: Arc<RoadGraph>,
    /// By agent, its edges.
    routes: Vec<Vec<u32>>,
    edge_flows: Vec<u32>,
    node_flows: Vec<u32>,
    /// By edge, the price in units of the edge that leads back, which is what a search from the goal asks.
    inward: Vec<u16>,
    buckets: Vec<Vec<u32>>,
}

/// By agent and edge, the slack of the move in units.
struct Steering {
    graph: Arc<RoadGraph>,
    slack: Vec<u8>,
}

impl Fields for Steering {
    fn slack(&self, probe: &Probe) -> Slack {
        let edges = self.graph.edges_of(self.graph.nodes[probe.cell as usize]);
        let own = &self.slack[probe.field as usize * self.graph.edges.len()..][edges.clone()];
        let mut slack = [CENTI_STRAIGHT as u16; 32];
        for (edge, &regret) in self.graph.edges[edges].iter().zip(own) {
            // Progress is the sum of slack, so a step back counts as one whatever its price.
            let (regret, step_back) = (u32::from(regret) * UNIT, 2 * edge.step.centi_cost());
            slack[edge.step.index()] = regret.min(step_back + regret.saturating_sub(step_back) / 100) as u16;
        }
        slack
    }
}

impl<'a> Traffic<'a> {
    /// What one takes, with one set of fields. The time of a pass is in proportion.
    pub(super) fn bytes(instance: &Instance) -> usize {
        let edges = instance.grid().free_count() * instance.model().count() as usize;
        edges.saturating_mul(instance.agents() + 32).saturating_add(4 * instance.grid().cell_count())
    }

    pub(super) fn new(instance: &'a Instance) -> Self {
        let graph = RoadGraph::new(instance);
        Self {
            instance,
            routes: vec![Vec::new(); instance.agents()],
            edge_flows: vec![0; graph.edges.len()],
            node_flows: vec![0; graph.first_edge.len() - 1],
            inward: vec![0; graph.edges.len()],
            buckets: vec![Vec::new(); BUCKETS],
            graph: graph.into(),
        }
    }

    /// Brings the prices of the edges into a node up to date.
    fn price(&mut self, node: u32, prices: Prices) {
        let sharing = prices.sharing * self.node_flows[node as usize] as f32;
        for edge in self.graph.edges_of(node) {
            let extra = sharing + prices.oncoming * self.edge_flows[edge] as f32;
            let price = (self.graph.edges[edge].step.centi_cost() as f32 + extra) / UNIT as f32;
            self.inward[edge] = (price + 0.5).min((BUCKETS - 1) as f32) as u16;
        }
    }

    /// Adds an agent's route to the flows, or takes it out.
    fn count(&mut self, agent: usize, change: i32, prices: Prices) {
        let route = std::mem::take(&mut self.routes[agent]);
        for &edge in &route {
            let Edge { to, back, .. } = self.graph.edges[edge as usize];
            self.edge_flows[edge as usize] = self.edge_flows[edge as usize].wrapping_add_signed(change);
            self.node_flows[to as usize] = self.node_flows[to as usize].wrapping_add_signed(change);
            self.price(self.graph.edges[back as usize].to, prices);
            self.price(to, prices);
        }
        self.routes[agent] = route;
    }

    /// Dijkstra's algorithm, with a ring of buckets for a queue.
    fn field(&mut self, goal: u32, costs: &mut [u32]) {
        costs.fill(NO_WAY);
        costs[goal as usize] = 0;
        self.buckets[0].push(goal);
        let (mut cost, mut open) = (0, 1);
        while open > 0 {
            while let Some(node) = self.buckets[cost as usize % BUCKETS].pop() {
                open -= 1;
                let edges = if costs[node as usize] == cost { self.graph.edges_of(node) } else { 0..0 };
                for (edge, &price) in self.graph.edges[edges.clone()].iter().zip(&self.inward[edges]) {
                    let through = cost + u32::from(price);
                    if through < costs[edge.to as usize] {
                        costs[edge.to as usize] = through;
                        self.buckets[through as usize % BUCKETS].push(edge.to);
                        open += 1;
                    }
                }
            }
            cost += 1;
        }
    }

    /// Lets every agent choose its route again. Returns the fields that they chose by, unless it was stopped.
    pub(super) fn pass(&mut self, prices: Prices, stop: &Stop, random: &mut Random) -> Option<Box<dyn Fields>> {
        let (graph, grid) = (self.graph.clone(), self.instance.grid());
        (0..self.node_flows.len() as u32).for_each(|node| self.price(node, prices));
        let mut order: Vec<usize> = (0..self.routes.len()).collect();
        random.shuffle(&mut order);
        let (mut slack, mut costs) = (vec![0; order.len() * graph.edges.len()], vec![0; self.node_flows.len()]);
        for agent in order {
            (!stop.is_due()).then_some(())?;
            let task = self.instance.tasks()[agent];
            let [mut node, goal] = [task.start, task.goal].map(|point| graph.nodes[grid.cell(point) as usize]);
            self.count(agent, -1, prices);
            self.field(goal, &mut costs);
            let own = &mut slack[agent * graph.edges.len()..][..graph.edges.len()];
            for (slack, edge) in own.iter_mut().zip(&graph.edges) {
                let (back, from) = (edge.back as usize, graph.edges[edge.back as usize].to as usize);
                let through = costs[edge.to as usize].saturating_add(self.inward[back].into());
                *slack = (through - costs[from]).min(u8::MAX.into()) as u8;
            }
            self.routes[agent].clear();
            while node != goal {
                let best = || graph.edges_of(node).filter(|&edge| own[edge] == 0);
                let edge = best().nth(random.below(best().count()))?;
                self.routes[agent].push(edge as u32);
                node = graph.edges[edge].to;
            }
            self.count(agent, 1, prices);
        }
        Some(Box::new(Steering { graph, slack }))
    }
}
