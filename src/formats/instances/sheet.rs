//! Tasks from a spreadsheet: `.csv`.

use std::collections::HashSet;

use super::task_list::{NAME_BYTES, TaskList};
use crate::formats::table::Table;
use crate::formats::text::{Text, check_name, coordinate};
use crate::{Grid, Result, Task};

/// The names that each coordinate goes by.
const COLUMNS: [&[&str]; 6] = [
    &["start_x", "sx", "xstart", "startcol", "startcolumn", "sourcex", "fromx"],
    &["start_y", "sy", "ystart", "startrow", "sourcey", "fromy"],
    &["start_z", "sz", "zstart", "sourcez", "fromz"],
    &["goal_x", "gx", "xgoal", "goalcol", "goalcolumn", "targetx", "endx", "tox"],
    &["goal_y", "gy", "ygoal", "goalrow", "targety", "endy", "toy"],
    &["goal_z", "gz", "zgoal", "targetz", "endz", "toz"],
];

pub(in crate::formats) fn read_tasks(text: Text, grid: &Grid, list: &mut TaskList) -> Result<()> {
    let mut table = Table::open(text, &COLUMNS.concat(), "start_x,start_y,goal_x,goal_y", 1 << 20)?;
    let mut columns = [None; 6];
    for (index, names) in COLUMNS.iter().enumerate() {
        let optional = index % 3 == 2 && !grid.is_3d();
        columns[index] = if optional { table.column(names)? } else { Some(table.required(names)?) };
    }
    let name = ["name", "agent_name", "agent", "agent_id", "id"].iter().find_map(|name| table.column(&[name]).ok()?);
    while !list.is_full() && table.advance()? {
        let mut values = [0; 6];
        for (index, column) in columns.iter().enumerate() {
            let Some(column) = *column else { continue };
            if index % 3 < 2 || grid.is_3d() || !table.field(column).is_empty() {
                values[index] = table.number(column, coordinate)?;
            }
        }
        let [sx, sy, sz, gx, gy, gz] = values;
        let task = Task { start: [sx, sy, sz], goal: [gx, gy, gz] };
        let name = name.map(|column| table.field(column));
        name.map_or(Ok(()), check_name).map_err(|cause| table.text().error(cause))?;
        list.add(table.text().number(), task, name.map(String::from));
    }
    // A column that does not tell the agents apart is some other label.
    let mut seen = HashSet::new();
    if !list.names.iter().all(|name| (1..=NAME_BYTES).contains(&name.len()) && seen.insert(name)) {
        list.names.clear();
    }
    Ok(())
}
