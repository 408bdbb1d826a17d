//! Tasks from a spreadsheet: `.csv`.

use super::frame::TaskUnits;
use super::task_list::{TaskList, are_usable};
use crate::formats::table::{Table, unguarded};
use crate::formats::text::{Text, check_name, place, simplify};
use crate::{Grid, Result, Task};

/// The names that each coordinate goes by.
const COLUMNS: [&[&str]; 6] = [
    &["start_x", "sx", "xstart", "startcol", "startcolumn", "sourcex", "fromx", "startxm"],
    &["start_y", "sy", "ystart", "startrow", "sourcey", "fromy", "startym"],
    &["start_z", "sz", "zstart", "sourcez", "fromz", "startzm"],
    &["goal_x", "gx", "xgoal", "goalcol", "goalcolumn", "targetx", "endx", "tox", "goalxm"],
    &["goal_y", "gy", "ygoal", "goalrow", "targety", "endy", "toy", "goalym"],
    &["goal_z", "gz", "zgoal", "targetz", "endz", "toz", "goalzm"],
];

/// The names of a column that tells which agent a row is for, the surest first.
const AGENT_COLUMNS: [&str; 13] = [
    "agent_id",
    "agent",
    "agent_name",
    "robot_id",
    "robot",
    "robot_name",
    "vehicle_id",
    "vehicle",
    "drone_id",
    "drone",
    "agv",
    "name",
    "id",
];

/// The names of the column of departures, and the ends of such a name that say that it counts steps, or seconds.
const DEPARTURES: [&str; 6] = ["depart", "departure", "departtime", "departuretime", "starttime", "releasetime"];
const TIME_UNITS: [(&str, bool); 5] =
    [("step", false), ("steps", false), ("s", true), ("sec", true), ("seconds", true)];

/// The columns that a Moving AI scenario has beside its `bucket`.
const OF_SCENARIOS: [&str; 3] = ["width", "height", "length"];

/// The columns that tell a header.
pub(in crate::formats) fn marks() -> Vec<&'static str> {
    COLUMNS.concat()
}

/// What a coordinate's title says of its units, as `start_x (m)` and `start_row` do.
fn units_of(title: &str) -> Option<TaskUnits> {
    let title = simplify(title);
    if ["col", "column", "row"].iter().any(|end| title.ends_with(end)) {
        Some(TaskUnits::Cells)
    } else {
        title.ends_with('m').then_some(TaskUnits::Metres)
    }
}

/// The column of departures, and whether it is in seconds. Unless its title tells, it is if the tasks are in metres.
fn departure_column(table: &Table, list: &TaskList) -> Result<Option<(usize, bool)>> {
    let units = [("", list.units == Some(TaskUnits::Metres))].into_iter().chain(TIME_UNITS);
    let titles =
        units.flat_map(|(unit, is_in_seconds)| DEPARTURES.map(|name| (format!("{name}{unit}"), is_in_seconds)));
    let titles = Vec::from_iter(titles.filter(|(title, _)| !list.extras.is_ignored(title)));
    let column = table.column(&Vec::from_iter(titles.iter().map(|(title, _)| title.as_str())))?;
    Ok(column.map(|column| (column, titles.contains(&(simplify(&table.titles()[column]), true)))))
}

pub(in crate::formats) fn read_tasks(text: Text, grid: &Grid, list: &mut TaskList) -> Result<()> {
    // 1. Tell the columns apart.
    let mut table = Table::open(text, &marks(), "start_x,start_y,goal_x,goal_y", 1 << 20)?;
    let mut columns = [None; 6];
    for (index, names) in COLUMNS.iter().enumerate() {
        let optional = index % 3 == 2 && (!grid.is_3d() || list.is_over_heights);
        columns[index] = if optional { table.column(names)? } else { Some(table.required(names)?) };
        let units = columns[index].and_then(|column| units_of(&table.titles()[column]));
        units.map_or(Ok(()), |units| list.settle_units(units)).map_err(|error| table.header_error(error))?;
    }
    let first_of = |names: &[&str]| names.iter().find_map(|name| table.column(&[name]).ok()?);
    let agent = first_of(&AGENT_COLUMNS);
    let name = first_of(&["name", "agent_name", "robot_name"]).or(agent);
    let harmless = if first_of(&["bucket"]).is_some() { &OF_SCENARIOS[..] } else { &[] };
    let departure = departure_column(&table, list)?;
    list.departures = departure.map(|_| Vec::new());
    let unknown = list.extras.columns(
        &table,
        &[&columns[..], &[name, agent, departure.map(|(column, _)| column)]].concat(),
        harmless,
    );

    // 2. Read the rows. The agents' own column names them if that for names does not tell them apart.
    let mut agents = Vec::new();
    while !list.is_full() && table.advance()? {
        unknown.check(&table)?;
        let line = table.text().number();
        let here = |error: crate::Error| error.at(place(table.text().path(), line));
        let point = |end: &str, columns: &[Option<usize>]| {
            let words = [0, 1, 2].map(|axis| columns[axis].map_or("", |column| table.field(column)));
            if !words[2].is_empty() || grid.is_3d() && !list.is_over_heights {
                return list.point(end, &words).map_err(here);
            }
            list.point(end, &words[..2]).map(|[x, y, _]| grid.lowest_free(x, y).unwrap_or([x, y, 0])).map_err(here)
        };
        let task = Task { start: point("start", &columns[..3])?, goal: point("goal", &columns[3..])? };
        let [name, agent] = [name, agent].map(|column| column.map(|column| unguarded(table.field(column))));
        name.into_iter().chain(agent).try_for_each(check_name).map_err(|cause| table.text().error(cause))?;
        if agent
            .filter(|agent| !agent.is_empty())
            .map_or(Ok(true), |agent| list.is_new_agent(line, agent))
            .map_err(here)?
        {
            let time = departure.map(|(column, is_in_seconds)| list.departure(table.field(column), is_in_seconds));
            let time = time.transpose().map_err(here)?;
            list.add(line, task, name.map(String::from));
            if let Some(times) = &mut list.departures {
                times.extend(time.filter(|_| times.len() < list.tasks.len()));
            }
            agents.extend(agent.filter(|_| agents.len() < list.tasks.len()).map(String::from));
        }
    }
    if !are_usable(&list.names) {
        list.names = if are_usable(&agents) { agents } else { Vec::new() };
    }
    Ok(())
}
