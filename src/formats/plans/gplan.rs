//! Our own format: the instance, the settings and the moves, compressed and checksummed.
//! docs/formats.md has the layout.

use std::fs::File;
use std::io::{self, BufReader, Read, Write};
use std::path::Path;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::{StoredPlan, Written, goal_chunks};
use crate::formats::instances::row_runs;
use crate::formats::instances::task_list::NAME_BYTES;
use crate::formats::text::{Source, cannot_read};
use crate::formats::{NamedInstance, RunInfo};
use crate::plan::blocks::{Block, damaged, steps_per_block};
use crate::plan::{GoalLog, Journeys, Recording};
use crate::world::Move;
use crate::{Conditions, Error, Grid, Instance, MapFrame, Moves, Result, Task, Zone};

pub(in crate::formats) const SIGNATURE: &[u8] = b"\x89GPLAN";
/// With a line ending, which a transfer in text mode would change.
const MAGIC: &[u8; 8] = b"\x89GPLAN\r\n";
/// Version 2 adds the goals of a lifelong plan, and version 3 an instance's conditions. A plan is written in the lowest
/// version that holds it.
const VERSION: u32 = 3;
/// Agents that share a start are not bounded by the map, so a byte of the preamble may stand for at most so many.
const AGENTS_A_BYTE: usize = 1 << 12;
/// The magic, the version, and the preamble's checksum and length.
const PREFIX_BYTES: u64 = 24;
const HEADER_BYTES: u32 = 1 << 26;
/// Bounds the decompressor's memory to 8 MiB.
const WINDOW_LOG: u32 = 23;

#[derive(Serialize, Deserialize)]
struct GplanHeader {
    size: [u32; 3],
    agents: usize,
    steps: usize,
    diagonals: bool,
    strict_diagonals: bool,
    named_agents: bool,
    map_name: String,
    scenario_name: Option<String>,
    seed: u64,
    soc_lower_bound: Option<f64>,
    makespan_lower_bound: usize,
    settings: serde_json::Value,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    lifelong: Option<LifelongHeader>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    conditions: Option<ConditionsHeader>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    frame: Option<MapFrame>,
}

#[derive(Clone, Serialize, Deserialize)]
struct ConditionsHeader {
    has_departures: bool,
    vanish: bool,
    zones: Vec<Zone>,
}

impl GplanHeader {
    fn version(&self) -> u32 {
        if self.conditions.is_some() { 3 } else { 1 + u32::from(self.lifelong.is_some()) }
    }
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct LifelongHeader {
    /// The agents that begin with a goal are the first so many.
    busy_agents: usize,
    new_goals: u64,
}

fn rows([_, height, depth]: [u32; 3]) -> impl Iterator<Item = (u32, u32)> {
    (0..depth).flat_map(move |z| (0..height).map(move |y| (y, z)))
}

/// What a file is written from.
#[derive(Clone, Copy)]
pub(super) struct GplanParts<'a> {
    pub(super) loaded: &'a NamedInstance,
    pub(super) recording: &'a Recording,
    pub(super) journeys: Option<&'a Journeys>,
    pub(super) goals: Option<&'a GoalLog>,
    pub(super) run: &'a RunInfo,
}

/// With the version that it needs.
fn preamble(GplanParts { loaded, recording, journeys, goals, run }: GplanParts) -> io::Result<(Vec<u8>, u32)> {
    let (instance, grid) = (&loaded.instance, loaded.instance.grid());
    let header = GplanHeader {
        size: grid.size(),
        agents: instance.agents(),
        steps: journeys.map_or(recording.steps(), |journeys| journeys.steps as usize),
        diagonals: instance.moves() != Moves::Straight,
        strict_diagonals: instance.moves() == Moves::StrictDiagonal,
        named_agents: !loaded.agent_names.is_empty(),
        map_name: loaded.map_name.clone(),
        scenario_name: loaded.scenario_name.clone(),
        seed: run.seed,
        soc_lower_bound: Some(run.soc_lower_bound),
        makespan_lower_bound: run.makespan_lower_bound,
        settings: run.settings.clone(),
        lifelong: goals.map(|log| LifelongHeader { busy_agents: log.busy, new_goals: log.count() }),
        conditions: instance.has_conditions().then(|| ConditionsHeader {
            has_departures: instance.has_departures(),
            vanish: instance.vanishes(),
            zones: instance.zones().to_vec(),
        }),
        frame: loaded.frame,
    };
    let (version, header) = (header.version(), serde_json::to_vec(&header)?);
    let mut bytes = [&(header.len() as u32).to_le_bytes(), &header[..]].concat();
    let mut push = |value: u32| bytes.extend((value as u16).to_le_bytes());
    rows(grid.size()).flat_map(|(y, z)| row_runs(grid, y, z)).for_each(|(run, _)| push(run.end - run.start));
    instance.tasks().iter().flat_map(|task| [task.start, task.goal]).flatten().for_each(push);
    for name in &loaded.agent_names {
        bytes.extend((name.len() as u16).to_le_bytes());
        bytes.extend(name.bytes());
    }
    bytes.extend(instance.conditions().departures.iter().flatten().flat_map(|time| time.to_le_bytes()));
    journeys.into_iter().for_each(|journeys| journeys.write(&mut bytes));
    Ok((zstd::bulk::compress(&bytes, 1)?, version))
}

pub(in crate::formats) fn write(out: &mut dyn Write, plan: &Written) -> io::Result<()> {
    let Written { loaded, recording, journeys, goals, run, .. } = *plan;
    write_parts(out, GplanParts { loaded, recording, journeys, goals, run })
}

pub(super) fn write_parts(
    out: &mut dyn Write,
    parts @ GplanParts { recording, goals, .. }: GplanParts,
) -> io::Result<()> {
    let (preamble, version) = preamble(parts)?;
    out.write_all(MAGIC)?;
    out.write_all(&version.to_le_bytes())?;
    out.write_all(&crc32fast::hash(&preamble).to_le_bytes())?;
    out.write_all(&(preamble.len() as u64).to_le_bytes())?;
    out.write_all(&preamble)?;
    goals.map_or(Ok(()), |log| goal_chunks::write(out, log))?;
    write_moves(out, recording)
}

/// Blocks are cut afresh, so that the file does not depend on how the recording was stored.
fn write_moves(out: &mut dyn Write, recording: &Recording) -> io::Result<()> {
    /// A block has few frames to share out, so the cores compress at least this many blocks together.
    const BATCH: usize = 8;
    let (agents, batch) = (recording.agents(), rayon::current_num_threads().max(BATCH));
    let (block_steps, mut steps_done, mut waiting) = (steps_per_block(agents), 0, Vec::<Block>::new());
    let (block_moves, mut held) = (block_steps * agents, Vec::new());
    // Each batch is written while the next is compressed.
    let mut add = |moves: &[Move]| {
        let (blocks, mut encoded) = (moves.par_chunks(block_moves).enumerate(), Ok(Vec::new()));
        let encode = |(index, block)| Block::encode(steps_done + index * block_steps, agents, block);
        rayon::in_place_scope(|scope| {
            scope.spawn(|_| encoded = blocks.map(encode).collect());
            waiting.iter().try_for_each(|block| block.write(out))
        })?;
        (steps_done, waiting) = (steps_done + moves.len() / agents, encoded?);
        io::Result::Ok(())
    };
    // Only a block that does not lie whole in one run is copied.
    recording.replay_runs(|_, run| {
        let (rest_of_held, run) = run.split_at(((block_moves - held.len()) % block_moves).min(run.len()));
        held.extend_from_slice(rest_of_held);
        if held.len() == block_moves {
            add(&held)?;
            held.clear();
        }
        let (whole, rest) = run.split_at(run.len() / block_moves * block_moves);
        held.extend_from_slice(rest);
        whole.chunks(batch * block_moves).try_for_each(&mut add)
    })?;
    add(&held)?;
    waiting.iter().try_for_each(|block| block.write(out))
}

fn bytes<const N: usize>(input: &mut impl Read) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    input.read_exact(&mut bytes).map(|()| bytes)
}

fn short(input: &mut impl Read) -> io::Result<u32> {
    bytes(input).map(|bytes| u16::from_le_bytes(bytes).into())
}

/// Each row is the lengths of its runs, free and blocked by turns. Only the first may be empty.
fn read_grid(input: &mut impl Read, size: [u32; 3]) -> io::Result<Grid> {
    let mut grid = Grid::blocked(size).map_err(|error| damaged(&error.to_string()))?;
    for (y, z) in rows(size) {
        let (mut x, mut free) = (0, true);
        while x < size[0] {
            let length = short(input)?;
            if x + length > size[0] || length == 0 && (x > 0 || !free) {
                return Err(damaged("a row of the map has the wrong length"));
            }
            if free {
                grid.free_run(grid.cell([x, y, z]) as usize, length as usize);
            }
            (x, free) = (x + length, !free);
        }
    }
    Ok(grid)
}

/// Each part is checked as it is unpacked, so only what is valid takes memory.
fn read_preamble(packed: &[u8], path: &Path) -> io::Result<(GplanHeader, NamedInstance, Option<Journeys>)> {
    let mut decoder = zstd::Decoder::with_buffer(packed)?;
    decoder.window_log_max(WINDOW_LOG)?;
    let input = &mut BufReader::new(decoder);

    // 1. The header and the map.
    let length = u32::from_le_bytes(bytes(input)?).min(HEADER_BYTES);
    let header: GplanHeader = serde_json::from_reader(input.take(length.into()))?;
    let grid = read_grid(input, header.size)?;

    // 2. The tasks. Each start must be a new free cell, so the map bounds their number whatever the header claims.
    let has_departures = header.conditions.as_ref().is_some_and(|conditions| conditions.has_departures);
    if has_departures && header.agents > AGENTS_A_BYTE * packed.len() {
        return Err(damaged("it claims more agents than it can hold"));
    }
    let (mut tasks, mut started) = (Vec::new(), vec![0_u64; grid.cell_count().div_ceil(64)]);
    for _ in 0..header.agents {
        let mut point = || Ok::<_, io::Error>([short(input)?, short(input)?, short(input)?]);
        let task = Task { start: point()?, goal: point()? };
        let cell = grid.is_free(task.start).then(|| grid.cell(task.start) as usize);
        let cell = cell.filter(|cell| has_departures || started[cell / 64] >> (cell % 64) & 1 == 0);
        let cell = cell.ok_or_else(|| damaged("a start is blocked or repeated"))?;
        started[cell / 64] |= 1 << (cell % 64);
        tasks.push(task);
    }

    // 3. The names, the departures and the journeys, which end the preamble.
    let mut agent_names = Vec::new();
    for _ in (0..header.agents).take_while(|_| header.named_agents) {
        let mut name = vec![0; short(input)? as usize];
        input.read_exact(&mut name)?;
        let name = String::from_utf8(name).ok().filter(|name| name.len() <= NAME_BYTES);
        agent_names.push(name.ok_or_else(|| damaged("an agent's name is not valid"))?);
    }
    let departures = has_departures
        .then(|| (0..header.agents).map(|_| bytes(input).map(u32::from_le_bytes)).collect())
        .transpose()?;
    let (vanish, zones) =
        header.conditions.clone().map(|conditions| (conditions.vanish, conditions.zones)).unwrap_or_default();
    let journeys =
        (has_departures || vanish).then(|| Journeys::read(input, header.agents, header.steps)).transpose()?;
    if input.read(&mut [0])? != 0 {
        return Err(damaged("the preamble holds more than its header says"));
    }
    let moves = match (header.diagonals, header.strict_diagonals) {
        (false, _) => Moves::Straight,
        (true, false) => Moves::Diagonal,
        (true, true) => Moves::StrictDiagonal,
    };
    let conditions = Conditions { departures, vanish, zones };
    let instance = match header.lifelong {
        Some(_) => {
            Instance::sharing_goals(grid, tasks, moves, has_departures).and_then(|instance| instance.under(conditions))
        }
        None => Instance::with_conditions(grid, tasks, moves, conditions),
    };
    let unnamed =
        NamedInstance::unnamed(instance.map_err(|error| damaged(&error.to_string()))?, header.map_name.clone());
    let (scenario_name, frame) = (header.scenario_name.clone(), header.frame);
    Ok((header, NamedInstance { scenario_name, agent_names, sources: vec![path.into()], frame, ..unnamed }, journeys))
}

/// All that comes before the blocks of moves.
type Front = (GplanHeader, NamedInstance, Option<GoalLog>, Option<Journeys>);

/// That, and a file with the blocks from some offset on.
fn split(Source { path, bytes: mut input }: Source) -> io::Result<(Front, File, u64)> {
    if bytes(&mut input)? != *MAGIC {
        return Err(damaged("its line endings were changed, as by a transfer in text mode"));
    }
    let version = u32::from_le_bytes(bytes(&mut input)?);
    if !(1..=VERSION).contains(&version) {
        let error =
            Error::input(format!("the plan has format version {version}, and this release reads 1 to {VERSION}"));
        return Err(error.in_file(&path).with_hint("open it with a later release").into());
    }
    let (checksum, length) = (u32::from_le_bytes(bytes(&mut input)?), u64::from_le_bytes(bytes(&mut input)?));
    let mut packed = Vec::new();
    if (input.by_ref().take(length).read_to_end(&mut packed)? as u64) < length {
        return Err(io::ErrorKind::UnexpectedEof.into());
    }
    if crc32fast::hash(&packed) != checksum {
        return Err(damaged("the preamble fails its checksum"));
    }
    let (header, loaded, journeys) = read_preamble(&packed, &path).map_err(|cause| damaged(&cause.to_string()))?;
    let (mut goals, mut offset) = (None, PREFIX_BYTES + length);
    if header.version() != version {
        return Err(damaged("its header does not fit its version"));
    } else if let Some(LifelongHeader { busy_agents, new_goals }) = header.lifelong {
        let log = goals.insert(GoalLog::new(busy_agents));
        offset += goal_chunks::read(&mut input, new_goals, &loaded.instance, header.steps, log)?;
    }
    if input.get_ref().1.metadata()?.is_file() {
        return Ok(((header, loaded, goals, journeys), input.into_inner().1, offset));
    }
    // A pipe cannot be replayed.
    let mut copy = tempfile::tempfile()?;
    io::copy(&mut input, &mut copy)?;
    Ok(((header, loaded, goals, journeys), copy, 0))
}

/// The moves stay in the file and are read from there.
pub(in crate::formats) fn read(source: Source) -> Result<StoredPlan> {
    let path = source.path.clone();
    let ((header, loaded, goals, journeys), file, offset) =
        split(source).map_err(|cause| cause.downcast().unwrap_or_else(|cause| cannot_read(&path, cause)))?;
    let recording = Recording::stored_in(file, &path, offset, header.agents)?;
    let recorded = if journeys.is_some() { 0 } else { header.steps };
    if recording.steps() != recorded {
        let what = if recording.steps() < recorded { "cut short" } else { "damaged" };
        let cause = format!("the file is {what}: it has {} steps of {}", recording.steps(), header.steps);
        return Err(Error::input(cause).in_file(&path));
    }
    let GplanHeader { seed, makespan_lower_bound, settings, .. } = header;
    let soc_lower_bound = header.soc_lower_bound.unwrap_or(0.0);
    let run = RunInfo { seed, soc_lower_bound, makespan_lower_bound, milliseconds: 0.0, settings };
    Ok(StoredPlan { journeys, ..StoredPlan::new(loaded, recording, goals, run) })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_blocks_do_not_depend_on_how_the_plan_was_stored() {
        let agents = 5_000_001;
        assert_eq!(steps_per_block(agents), 3);
        let moves = Vec::from_iter((0..7 * agents).map(|place| Move((place / 100_003 % 27) as u8)));
        for (steps, synced) in [(6, &[][..]), (7, &[]), (7, &[0, 1, 4]), (0, &[])] {
            let (moves, mut recording) = (&moves[..steps * agents], Recording::new(agents));
            for (number, step) in moves.chunks(agents).enumerate() {
                recording.push(step).unwrap();
                synced.contains(&number).then(|| recording.sync().unwrap());
            }
            let (mut found, mut expected) = (Vec::new(), Vec::new());
            write_moves(&mut found, &recording).unwrap();
            for (number, block) in moves.chunks(3 * agents).enumerate() {
                Block::encode(3 * number, agents, block).unwrap().write(&mut expected).unwrap();
            }
            assert!(found == expected, "{steps} steps, synced after {synced:?}");
        }
    }
}
