//! The device's copy of a run: the map, the prices, the fields and the agents, and the room that a step needs.

use bytemuck::{Zeroable, bytes_of};
use cudarc::driver::CudaEvent;
use rayon::prelude::*;

use super::layout::{
    DeviceAgent, DeviceFields, DeviceItinerary, DeviceKept, DeviceMap, DeviceOrder, DeviceView, Diverted, Selection,
    Tally, Totals, World,
};
use crate::distance::Distances;
use crate::distance::packed::PackedNode;
use crate::gpu::{Buffer, Device};
use crate::guidance::agent_map::highest_precedence;
use crate::guidance::counters::AgentCounters;
use crate::guidance::forecast::{ItineraryRecord, horizon, stored_moves};
use crate::network::cuda::Cuda;
use crate::network::cuda::kernels::launch;
use crate::pibt::{Executor, Grant, Slot};
use crate::support::memory::GIB;
use crate::world::{Agent, Instance, Move};
use crate::{Error, Result};

/// Bonuses for the host. Those of this step and those for later each have their own, so that the host can read the
/// first while kernels write the second.
pub(super) struct Outbox<T> {
    pub(super) bonuses: Buffer<T>,
    pub(super) tally: Buffer<Tally>,
    /// Recorded when they are complete.
    pub(super) done: CudaEvent,
}

impl<T> Outbox<T> {
    fn new(device: &Device, agents: usize) -> Result<Self> {
        Ok(Self { bonuses: Buffer::new(device, agents)?, tally: Buffer::new(device, 1)?, done: device.stream_event()? })
    }
}

struct LoadedFields {
    /// Of the fields that they are a copy of.
    serial: u64,
    layout: DeviceFields,
    /// Kernels reach these through `layout`.
    _arrays: (Buffer<u8>, Buffer<PackedNode>),
    tolls: Option<Buffer<u8>>,
}

impl LoadedFields {
    fn new(cuda: &mut Cuda, fields: &Distances) -> Result<Self> {
        let packed = fields
            .packed()
            .ok_or_else(|| Error::failure("a few agents on so large a map have fields that only the CPU reads"))?;
        let (device, link, bytes) =
            (&cuda.device, &mut cuda.engine.link, packed.labels.iter().map(|piece| piece.len()).sum());
        let too_large = |cause: Error| cause.at(format_args!("the distance fields take {:.2} GiB", bytes as f64 / GIB));
        let (labels, nodes) =
            (Buffer::new(device, bytes).map_err(too_large)?, Buffer::new(device, packed.nodes.len())?);
        let tolls = fields.prices().map(|prices| Buffer::new(device, prices.tolls().len())).transpose()?;
        let layout = DeviceFields {
            nodes: if packed.nodes.is_empty() { 0 } else { nodes.address },
            labels: labels.address,
            stride: packed.stride as u64,
            format: packed.format as u32,
            is_exact: fields.is_exact().into(),
            unit: fields.prices().map_or(0, |prices| prices.hundredths_a_unit().into()),
            padding: 0,
        };
        let mut upload = || {
            packed
                .labels
                .iter()
                .try_fold(0, |first, piece| link.upload_at(&labels, first, piece).map(|()| first + piece.len()))?;
            link.upload(&nodes, &packed.nodes)?;
            tolls.iter().zip(fields.prices()).try_for_each(|(tolls, prices)| link.upload(tolls, prices.tolls()))
        };
        upload().inspect_err(|_| cuda.drain())?;
        Ok(Self { serial: fields.serial(), layout, _arrays: (labels, nodes), tolls })
    }
}

/// Its sizes follow from the instance, so only new fields and the room for new goals are ever allocated later.
pub(super) struct DeviceState {
    free: Buffer<u64>,
    occupants: Buffer<u32>,
    allowed: Buffer<u32>,
    claims: Buffer<u32>,
    fields: Option<LoadedFields>,
    /// Where agents with new goals arrive, with their fields. It grows with the most that a step has brought.
    diverted: Buffer<u8>,
    /// By slot. The second is where they go when the slots are sorted.
    pub(super) agents: [Buffer<DeviceAgent>; 2],
    /// By slot, the agents after such a sorting; and by agent, the slots before it.
    ids: Buffer<Agent>,
    slots: Buffer<u32>,
    sortings: u64,
    pub(super) highest_precedence: u32,
    pub(super) last_moves: Buffer<Move>,
    itineraries: Buffer<DeviceItinerary>,
    drafts: Buffer<DeviceItinerary>,
    views: Buffer<DeviceView>,
    orders: Buffer<DeviceOrder>,
    pub(super) totals: Buffer<Totals>,
    pub(super) selection: Buffer<Selection>,
    /// The agents to be ranked in one turn.
    pub(super) turn: Buffer<u32>,
    pub(super) targets: Buffer<u32>,
    pub(super) grants: Outbox<Grant>,
    /// The network's bonuses for later steps.
    pub(super) kept: Outbox<DeviceKept>,
}

impl DeviceState {
    pub(super) fn new(device: &Device, instance: &Instance) -> Result<Self> {
        let (grid, agents) = (instance.grid(), instance.agents());
        Ok(Self {
            free: Buffer::new(device, grid.free_words().len())?,
            occupants: Buffer::new(device, grid.cell_count())?,
            allowed: Buffer::new(device, grid.cell_count())?,
            claims: Buffer::new(device, grid.cell_count() * horizon(grid.is_3d()).div_ceil(2))?,
            fields: None,
            diverted: Buffer::new(device, 0)?,
            agents: [Buffer::new(device, agents)?, Buffer::new(device, agents)?],
            ids: Buffer::new(device, agents)?,
            slots: Buffer::new(device, agents)?,
            sortings: 0,
            highest_precedence: 1,
            last_moves: Buffer::new(device, agents)?,
            itineraries: Buffer::new(device, agents)?,
            drafts: Buffer::new(device, agents)?,
            views: Buffer::new(device, agents)?,
            orders: Buffer::new(device, agents)?,
            totals: Buffer::new(device, 1)?,
            selection: Buffer::new(device, 1)?,
            turn: Buffer::new(device, agents)?,
            targets: Buffer::new(device, agents)?,
            grants: Outbox::new(device, agents)?,
            kept: Outbox::new(device, agents)?,
        })
    }

    /// As kernels see it in the executor's present step.
    pub(super) fn world(&self, executor: &Executor) -> World {
        let (grid, model, fields) = (executor.instance().grid(), executor.instance().model(), self.fields.as_ref());
        let map = DeviceMap {
            occupants: self.occupants.address,
            allowed: self.allowed.address,
            claims: self.claims.address,
            tolls: fields.and_then(|fields| fields.tolls.as_ref()).map_or(0, |tolls| tolls.address),
            size: grid.size(),
            strides: grid.strides(),
            moves: model.all.0,
            is_strict: model.is_strict().into(),
            base_prices: executor.distances().patch_scale().prices,
        };
        World {
            map,
            fields: fields.map_or(DeviceFields::zeroed(), |fields| fields.layout),
            agents: self.agents[0].address,
            last_moves: self.last_moves.address,
            slots: self.slots.address,
            itineraries: self.itineraries.address,
            drafts: self.drafts.address,
            views: self.views.address,
            orders: self.orders.address,
            totals: self.totals.address,
            count: executor.present_count() as u32,
            time: executor.time(),
            all: executor.instance().agents() as u32,
            padding: 0,
        }
    }

    /// Copies the map, which does not change until the back end is unloaded.
    pub(super) fn load_map(&self, cuda: &mut Cuda, executor: &Executor) -> Result<()> {
        let (engine, grid) = (&mut cuda.engine, executor.instance().grid());
        engine.link.upload(&self.free, grid.free_words())?;
        engine.kernels_follow_copies()?;
        launch!(engine, MapAllow, grid.cell_count(); self.world(executor).map, self.free.address, grid.cell_count() as u32)
    }

    /// Copies the agents, and the fields and prices if they are new.
    pub(super) fn load(&mut self, cuda: &mut Cuda, executor: &Executor) -> Result<()> {
        cuda.drain();
        if self.fields.as_ref().map(|fields| fields.serial) != Some(executor.distances().serial()) {
            // The old ones go first, so that the card needs no room for both.
            self.fields = None;
            self.fields = Some(LoadedFields::new(cuda, executor.distances())?);
        }
        let (engine, grid, agents) = (&mut cuda.engine, executor.instance().grid(), executor.instance().agents());
        let records: Vec<_> = (0..agents)
            .into_par_iter()
            .with_min_len(1 << 12)
            .map(|slot| DeviceAgent::of(executor, Slot::new(slot)))
            .collect();
        engine.link.upload(&self.agents[0], &records)?;
        engine.link.upload(&self.last_moves, executor.roll().1)?;
        engine.kernels_follow_copies()?;
        (self.sortings, self.highest_precedence) = (executor.state_version().sortings, highest_precedence(executor));
        // A kernel may load all of an order before it knows which fields count.
        self.orders.clear(agents, &engine.kernels.stream)?;
        launch!(engine, MapClear, grid.cell_count(); self.world(executor).map, grid.cell_count() as u32)?;
        launch!(engine, AgentsPlace, agents; self.world(executor))
    }

    /// Replaces all itineraries and their claims. `stored` are by agent, or none at all.
    pub(super) fn load_itineraries(
        &mut self,
        cuda: &mut Cuda,
        executor: &Executor,
        stored: &[ItineraryRecord],
    ) -> Result<()> {
        let (engine, instance) = (&mut cuda.engine, executor.instance());
        let mut all = vec![DeviceItinerary { moves: [Move::WAIT; 8], ..Zeroable::zeroed() }; instance.agents()];
        for (itinerary, record) in all.iter_mut().zip(stored) {
            let moves = stored_moves(record, instance);
            itinerary.moves[..moves.len()].copy_from_slice(&moves);
            (itinerary.origin, itinerary.length) =
                (if moves.is_empty() { 0 } else { instance.grid().cell(record.0) }, moves.len() as u16);
        }
        engine.copies_follow_kernels()?;
        engine.link.upload(&self.itineraries, &all)?;
        engine.kernels_follow_copies()?;
        self.claims.clear(self.claims.length(), &engine.kernels.stream)?;
        launch!(engine, ItinerariesClaim, all.len(); self.world(executor))
    }

    /// By agent.
    pub(super) fn itineraries(&self, cuda: &mut Cuda, instance: &Instance) -> Result<Vec<ItineraryRecord>> {
        let record = |itinerary: &DeviceItinerary| match itinerary.length {
            0 => ItineraryRecord::default(),
            length => (
                instance.grid().point(itinerary.origin),
                itinerary.moves.iter().take(length.into()).map(|step| step.0).collect(),
            ),
        };
        let mut records = Vec::with_capacity(instance.agents());
        cuda.engine.copies_follow_kernels()?;
        cuda.engine
            .link
            .read(&self.itineraries, instance.agents(), |piece| records.extend(piece.iter().map(record)))?;
        Ok(records)
    }

    /// Uploads some agents anew, each with its own field, all in one piece. A kernel puts them in their places.
    pub(super) fn apply_goals(&mut self, cuda: &mut Cuda, executor: &Executor, agents: &[Agent]) -> Result<()> {
        let mut parcel = vec![0_u8; agents.len() * size_of::<Diverted>()];
        for (place, &agent) in agents.iter().enumerate() {
            let leaf = executor.distances().packed_leaf(agent);
            let leaf = leaf.ok_or_else(|| Error::failure("the goals of this run cannot change"))?;
            let diverted = Diverted {
                agent: DeviceAgent::of(executor, executor.slot(agent)),
                node: leaf.node,
                index: leaf.index as u32,
                label_count: leaf.labels.len() as u32,
                first_label: parcel.len() as u64,
                padding: 0,
            };
            parcel[place * size_of::<Diverted>()..][..size_of::<Diverted>()].copy_from_slice(bytes_of(&diverted));
            parcel.extend_from_slice(leaf.labels);
        }
        if parcel.len() > self.diverted.length() {
            cuda.drain();
            self.diverted = Buffer::new(&cuda.device, parcel.len().next_power_of_two())?;
        }
        let engine = &mut cuda.engine;
        engine.copies_follow_kernels()?;
        engine.link.upload(&self.diverted, &parcel)?;
        engine.kernels_follow_copies()?;
        launch!(engine, AgentsDivert, agents.len(); self.world(executor), self.diverted.address)
    }

    /// Uploads a byte for each agent, and four more if the executor has sorted its slots, and makes the moves.
    pub(super) fn apply_moves(&mut self, cuda: &mut Cuda, executor: &Executor) -> Result<()> {
        let (engine, (ids, moves)) = (&mut cuda.engine, executor.roll());
        let is_sorted = std::mem::replace(&mut self.sortings, executor.state_version().sortings) != self.sortings;
        engine.copies_follow_kernels()?;
        engine.link.upload(&self.last_moves, moves)?;
        engine.link.upload(&self.ids, if is_sorted { ids } else { &[] })?;
        engine.kernels_follow_copies()?;
        if is_sorted {
            launch!(engine, AgentsReorder, ids.len(); self.world(executor), self.ids.address, self.agents[1].address)?;
            self.agents.swap(0, 1);
        }
        launch!(engine, AgentsMove, ids.len(); self.world(executor))?;
        launch!(engine, AgentsPlace, ids.len(); self.world(executor))
    }
}
