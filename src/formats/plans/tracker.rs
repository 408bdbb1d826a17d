//! The MAPF tracker's table: a row for each plan, whose last cell has a line of `u d l r w` for each agent.

use std::io::{self, Write};

use super::Written;
use super::traces::{AgentTrace, Allowance, Traces, join};
use crate::Result;
use crate::formats::table::Table;
use crate::formats::text::{natural, one_line, push_number};
use crate::world::Move;

pub(super) const COLUMNS: [&str; 5] = ["map_name", "scen_type", "type_id", "agents", "solution_plan"];
const LETTERS: [(u8, Move); 5] =
    [(b'u', Move(10)), (b'l', Move(12)), (b'w', Move::WAIT), (b'r', Move(14)), (b'd', Move(16))];

/// A cell that a spreadsheet shows as text and does not run as a formula.
fn cell(text: &str) -> String {
    let text = one_line(text);
    let guard = if text.trim_start().starts_with(['=', '+', '-', '@']) { "'" } else { "" };
    if text.contains([',', ';', '"']) {
        format!("\"{guard}{}\"", text.replace('"', "\"\""))
    } else {
        format!("{guard}{text}")
    }
}

fn stem(name: &str) -> &str {
    name.rsplit_once('.').map_or(name, |(stem, _)| stem)
}

/// The type and number of a scenario named like `den312d-random-1.scen`.
fn scenario_type(name: &str) -> Option<(&str, u32)> {
    let mut parts = stem(name).rsplit('-');
    let number = parts.next()?.parse().ok()?;
    Some((parts.next()?, number))
}

pub(in crate::formats) fn write(out: &mut dyn Write, plan: &Written) -> io::Result<()> {
    let (kind, number) = plan.loaded.scenario_name.as_deref().and_then(scenario_type).unwrap_or(("custom", 0));
    writeln!(out, "{}", COLUMNS.join(","))?;
    write!(out, "{},{},{number},{},\"", cell(stem(&plan.loaded.map_name)), cell(kind), plan.report.agents)?;
    let mut line = Vec::new();
    plan.recording.replay_paths(|agent, moves| {
        line.clear();
        line.extend((agent > 0).then_some(b'\n'));
        for run in moves.chunk_by(|one, next| one == next) {
            if run.len() > 1 {
                push_number(&mut line, run.len() as u32);
            }
            let letter = LETTERS.iter().find(|&&(_, step)| step == run[0]);
            line.push(letter.ok_or_else(|| io::Error::other("the plan has a diagonal move"))?.0);
        }
        out.write_all(&line)
    })?;
    writeln!(out, "\"")
}

/// Reads letters, each with an optional count before it, as in `3r2dw`.
fn read_path(line: &str, allowance: &mut Allowance, bytes_read: usize) -> Result<AgentTrace, String> {
    let (mut moves, mut count) = (Vec::new(), None::<u32>);
    for symbol in line.trim().chars() {
        if let Some(digit) = symbol.to_digit(10) {
            count = Some(count.unwrap_or(0).saturating_mul(10).saturating_add(digit));
            continue;
        }
        let known = LETTERS.iter().find(|&&(letter, _)| char::from(letter) == symbol.to_ascii_lowercase());
        let &(_, step) = known.ok_or_else(|| format!("{symbol:?} is not one of the moves u, d, l, r and w"))?;
        let steps = count.take().unwrap_or(1) as usize;
        allowance.claim(steps, bytes_read)?;
        moves.resize(moves.len() + steps, step);
    }
    if count.is_some() { Err("the path ends in a number".into()) } else { Ok(AgentTrace::of_moves(moves)) }
}

/// Reads the only row, or the only one with the `wanted` number of agents.
pub(super) fn read(mut table: Table, wanted: Option<usize>) -> Result<Traces> {
    let (agents, plan) = (table.required(&["agents"])?, table.required(&["solution_plan"])?);
    let mut found = None;
    while table.advance()? {
        let (agents, text) = (table.number(agents, natural)? as usize, table.text());
        if wanted.is_some_and(|wanted| wanted != agents) {
            continue;
        }
        if found.is_some() {
            return Err(text
                .error("the file holds a second plan")
                .with_hint("-N picks a plan by its number of agents"));
        }
        let (cell, mut allowance) = (table.raw_field(plan), Allowance::default());
        let lines = cell.split('\n');
        if lines.clone().count() < agents || lines.clone().skip(agents).any(|line| !line.trim().is_empty()) {
            return Err(text.error(format!("the plan has {} lines for {agents} agents", lines.count())));
        }
        let read = |(agent, line)| {
            read_path(line, &mut allowance, cell.len()).map_err(|cause| text.error(format!("agent {agent}: {cause}")))
        };
        found = Some(join(&lines.take(agents).enumerate().map(read).collect::<Result<Vec<_>>>()?, text.path())?);
    }
    let which = wanted.map(|agents| format!(" for {agents} agents")).unwrap_or_default();
    let mut traces = found.ok_or_else(|| table.text().file_error(format!("the file holds no plan{which}")))?;
    traces.stated.four_moves = true;
    Ok(traces)
}
