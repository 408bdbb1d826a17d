//! A plan as a table: `agent,t,x,y,z`, and then `name` if the agents have names.

use std::collections::HashMap;
use std::io::{self, Write};

use super::Written;
use super::traces::{AgentTrace, Allowance};
use crate::Result;
use crate::formats::extras::Extras;
use crate::formats::table::{Table, text_cell, unguarded};
use crate::formats::text::{natural, push_numbers, quote, signed_coordinate};

pub(super) const COLUMNS: [&[&str]; 5] =
    [&["agent", "agent_id", "id"], &["t", "time", "step", "timestep"], &["x", "col", "column"], &["y", "row"], &["z"]];

pub(in crate::formats) fn write(out: &mut dyn Write, plan: &Written) -> io::Result<()> {
    let names = &plan.loaded.agent_names;
    writeln!(out, "agent,t,x,y,z{}", if names.is_empty() { "" } else { ",name" })?;
    plan.each_path(out, |rows, agent, entered, points| {
        let end = names.get(agent).map_or("\n".into(), |name| format!(",{}\n", text_cell(name)));
        for (time, &[x, y, z]) in (entered..).zip(points) {
            push_numbers(rows, &[agent as u32, time, x, y, z]);
            rows.extend(end.bytes());
        }
    })
}

/// Each agent's label and path, in the order of their first rows.
pub(super) fn read(mut table: Table, extras: &mut Extras) -> Result<Vec<(String, AgentTrace)>> {
    let name = table.column(&["name", "agent_name"])?;
    let agent = table.column(COLUMNS[0])?.or(name).map_or_else(|| table.required(COLUMNS[0]), Ok)?;
    let [time, x, y] = [1, 2, 3].map(|index| table.required(COLUMNS[index]));
    let (time, x, y, z) = (time?, x?, y?, table.column(COLUMNS[4])?);
    let unknown = extras.columns(&table, &[Some(agent), name, Some(time), Some(x), Some(y), z], &[]);
    let (mut paths, mut numbers) = (Vec::<(String, AgentTrace)>::new(), HashMap::new());
    let (mut current, mut allowance) = (0, Allowance::default());
    while table.advance()? {
        unknown.check(&table)?;
        let label = unguarded(table.field(agent));
        if label.is_empty() {
            return Err(table.text().error("the row names no agent"));
        }
        if paths.get(current).is_none_or(|(known, _)| known != label) {
            current = *numbers.entry(label.to_owned()).or_insert(paths.len());
            if current == paths.len() {
                paths.push((label.into(), AgentTrace::default()));
                paths[current].1.name = name.map(|name| unguarded(table.field(name)).into());
            }
        }
        let coordinate = |column| table.number(column, signed_coordinate);
        let point =
            [coordinate(x)?, coordinate(y)?, z.filter(|&z| !table.field(z).is_empty()).map_or(Ok(0), coordinate)?];
        let visited =
            paths[current].1.visit_at(table.number(time, natural)?, point, &mut allowance, table.text().bytes_read());
        visited.map_err(|cause| table.text().error(format!("agent {}: {cause}", quote(label))))?;
    }
    Ok(paths)
}
