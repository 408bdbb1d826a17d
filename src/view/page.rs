//! A plan as one web page that needs no network. `page/plan.js` reads what is packed here.

use std::io::{self, Write};

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::colour::{self, Colour};
use super::sample::{PlanSample, spread_times};
use super::terrain::Terrain;
use super::{Heat, Omissions, ViewOptions};
use crate::formats::StoredPlan;
use crate::{Moves, Task};

const MARKUP: &str = include_str!("page/index.html");
const STYLE: &str = include_str!("page/style.css");
/// Each after those that it imports.
const MODULES: [&str; 5] = [
    include_str!("page/plan.js"),
    include_str!("page/flat.js"),
    include_str!("page/solid.js"),
    include_str!("page/panel.js"),
    include_str!("page/main.js"),
];

/// The most that the data may take, which keeps the page under 50 MB.
const DATA_BYTES: usize = 48_000_000;
/// The positions that a browser holds and draws with ease, and the most that it may be asked to.
const POSITIONS: usize = 12_000_000;
const MAX_POSITIONS: usize = 60_000_000;
/// Steps are left out only once the agents are down to the lesser number.
const AGENTS: std::ops::RangeInclusive<usize> = 10_000..=30_000;
const FRAMES: usize = 100_000;

/// zlib in base64, which a browser unpacks by itself.
fn pack(bytes: &[u8]) -> io::Result<String> {
    let mut encoder = flate2::write::ZlibEncoder::new(Vec::new(), flate2::Compression::new(2));
    encoder.write_all(bytes)?;
    Ok(BASE64_STANDARD.encode(encoder.finish()?))
}

fn pack_numbers(values: impl IntoIterator<Item = u32>) -> io::Result<String> {
    pack(&values.into_iter().flat_map(u32::to_le_bytes).collect::<Vec<_>>())
}

/// One axis of the positions, agent by agent, as 16-bit differences between frames: all low bytes, then all high ones.
fn pack_axis(sample: &PlanSample, axis: usize) -> io::Result<String> {
    let (agents, frames) = (sample.agents.len(), sample.times.len());
    let mut bytes = vec![0; 2 * agents * frames];
    for member in 0..agents {
        let mut before = 0_u16;
        for frame in 0..frames {
            let now = sample.places[frame * agents + member][axis];
            // Offset, so that small steps either way leave the high byte 0.
            let [low, high] = now.wrapping_sub(before).wrapping_add(128).to_le_bytes();
            (bytes[member * frames + frame], bytes[(agents + member) * frames + frame], before) = (low, high, now);
        }
    }
    pack(&bytes)
}

fn motion(plan: &StoredPlan, sample: &PlanSample) -> io::Result<Value> {
    let (instance, names) = (&plan.loaded.instance, &plan.loaded.agent_names);
    let tasks: Vec<Task> = sample.agents.iter().map(|&agent| instance.tasks()[agent as usize]).collect();
    let heat = |kind| {
        let (levels, peak) = sample.heat(kind);
        pack(&levels).map(|levels| json!({"levels": levels, "peak": peak}))
    };
    let ((x, y), z) =
        rayon::join(|| rayon::join(|| pack_axis(sample, 0), || pack_axis(sample, 1)), || pack_axis(sample, 2));
    Ok(json!({
        "agents": pack_numbers(sample.agents.iter().copied())?,
        "names": sample.agents.iter().filter_map(|&agent| names.get(agent as usize)).collect::<Vec<_>>(),
        "goals": pack_numbers(tasks.iter().flat_map(|task| task.goal))?,
        "starts": pack_numbers(tasks.iter().flat_map(|task| task.start))?,
        "laterGoals": pack_numbers(sample.later_goals.iter().flatten().copied())?,
        "hues": pack(&tasks.iter().map(|task| colour::hue_of(task.goal, instance.grid().size())).collect::<Vec<_>>())?,
        "lastMoves": pack_numbers(sample.last_moves.iter().copied())?,
        "times": pack_numbers(sample.times.iter().copied())?,
        "onGoal": pack_numbers(sample.on_goal.iter().copied())?,
        "axes": [x?, y?, z?],
        "heat": {"bins": sample.heat_bins, "congestion": heat(Heat::Congestion)?, "traffic": heat(Heat::Traffic)?},
    }))
}

/// Everything but the motion.
fn static_data(plan: &StoredPlan, terrain: &Terrain, options: &ViewOptions) -> io::Result<Value> {
    let (instance, whole) = (&plan.loaded.instance, |colour: Colour| colour.map(|channel| channel as u8));
    Ok(json!({
        "map": plan.loaded.map_name,
        "size": instance.grid().size(),
        "moves": instance.model().count(),
        "strictDiagonals": instance.moves() == Moves::StrictDiagonal,
        "comesAndGoes": instance.comes_and_goes(),
        "zones": super::zones::marks(instance),
        "report": plan.audit()?,
        "lowerBound": plan.run.soc_lower_bound,
        "seed": plan.run.seed.to_string(),
        "settings": plan.run.settings,
        "opening": {"step": options.step, "heat": options.heat.map(|kind| format!("{kind:?}").to_lowercase())},
        "terrain": {
            "bins": terrain.bins,
            "cover": pack(&terrain.cover)?,
            "boxes": pack_numbers(terrain.boxes.iter().flatten().flatten().copied())?,
        },
        "colours": {
            "floor": whole(colour::FLOOR),
            "wall": whole(colour::WALL),
            "hues": (0..colour::HUES).map(colour::of_hue).map(whole).collect::<Vec<_>>(),
            "heat": (0..=255).map(colour::of_heat).map(whole).collect::<Vec<_>>(),
        },
    }))
}

/// The page's JSON, with fewer agents and frames until it fits `budget` bytes.
fn data(plan: &StoredPlan, options: &ViewOptions, budget: usize) -> io::Result<(String, Omissions)> {
    let (population, steps) = (plan.recording.agents(), plan.steps());
    let terrain = Terrain::new(plan.loaded.instance.grid());
    let mut data = static_data(plan, &terrain, options)?;
    // Agents give way first, down to the least of `AGENTS`, and then frames.
    let affordable = POSITIONS / options.frames.unwrap_or(FRAMES).min(steps + 1);
    let mut agents = options.sample.unwrap_or(affordable.clamp(*AGENTS.start(), *AGENTS.end())).min(population);
    let mut frames =
        options.frames.unwrap_or(FRAMES.min(POSITIONS / agents)).min(MAX_POSITIONS / agents).min(steps + 1);
    loop {
        let sample = PlanSample::take(plan, agents, spread_times(steps, frames))?;
        let omissions: Omissions = sample.omissions(population).into_iter().chain(terrain.omission()).collect();
        (data["motion"], data["omissions"]) = (motion(plan, &sample)?, json!(omissions));
        // With no `<`, no name can end the element that holds the data.
        let text = data.to_string().replace('<', "\\u003c");
        if text.len() <= budget || agents == 1 {
            return Ok((text, omissions));
        }
        (agents, frames) = if frames > agents { (agents, frames / 2) } else { (agents / 2, frames) };
    }
}

pub(super) fn write_page(out: &mut dyn Write, plan: &StoredPlan, options: &ViewOptions) -> io::Result<Omissions> {
    let (data, omissions) = data(plan, options, DATA_BYTES)?;
    // The modules become one, so they need no imports. A browser hashes text with plain line feeds.
    let join = |lines: &mut dyn Iterator<Item = &str>| lines.flat_map(|line| [line, "\n"]).collect::<String>();
    let script =
        join(&mut MODULES.iter().flat_map(|module| module.lines()).filter(|line| !line.starts_with("import ")));
    let style = join(&mut STYLE.lines());
    let [script_hash, style_hash] = [&script, &style].map(|text| BASE64_STANDARD.encode(Sha256::digest(text)));
    let policy = format!(
        "default-src 'none'; img-src data:; script-src 'sha256-{script_hash}'; style-src 'sha256-{style_hash}'"
    );
    let mut rest = MARKUP;
    for (slot, filling) in
        [("{{policy}}", &policy), ("{{style}}", &style), ("{{data}}", &data), ("{{script}}", &script)]
    {
        let (before, after) = rest.split_once(slot).expect("the markup has every slot, in order");
        write!(out, "{before}{filling}")?;
        rest = after;
    }
    out.write_all(rest.as_bytes()).map(|()| omissions)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::{InputOptions, RunInfo};
    use crate::plan::Recording;
    use crate::scenes::Scene;

    #[test]
    fn a_page_over_its_budget_shows_fewer_agents_and_says_so() {
        let loaded =
            InputOptions { scene: Some(Scene::Warehouse2d), agents: Some(4000), ..Default::default() }.load(1).unwrap();
        let plan = StoredPlan::new(loaded, Recording::new(4000), None, RunInfo::default());
        let (whole, omissions) = data(&plan, &ViewOptions::default(), DATA_BYTES).unwrap();
        assert!(omissions.is_empty());
        let (reduced, omissions) = data(&plan, &ViewOptions::default(), whole.len() - 1).unwrap();
        assert!(reduced.len() < whole.len());
        assert_eq!(omissions, ["2000 of 4000 agents"]);
    }
}
