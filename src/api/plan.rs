//! A plan that is loaded, read in slices, audited and saved. `view/` draws it.

use std::ops::Range;
use std::path::Path;
use std::sync::{Mutex, OnceLock, PoisonError};

use crate::distance::WayFinder;
use crate::formats::{Output, StoredPlan};
use crate::plan::Journey;
use crate::support::stop::Stop;
use crate::world::Move;
use crate::{
    ABSENT, AuditReport, Error, FlightOutcome, FlightSummary, Format, InputNotes, Moves, NamedInstance, PlanInput,
    Point, Result,
};

/// Where some agents were at the end of the last slice, so that the next need not begin at the start.
#[derive(Debug, Default)]
struct Bookmark {
    agents: Vec<u32>,
    time: usize,
    places: Vec<Point>,
}

/// Anybody's plan with its instance, valid or not. Its moves are in a temporary file if they are many.
#[derive(Debug)]
pub struct Plan {
    pub(crate) stored: StoredPlan,
    report: OnceLock<AuditReport>,
    bookmark: Mutex<Bookmark>,
}

/// The verdict on a plan, and what it was held to. Its serialised form is the output of `guardpibt audit --json`.
#[derive(Debug, serde::Serialize)]
#[non_exhaustive]
pub struct Audit<'a> {
    /// The violations and the metrics.
    #[serde(flatten)]
    pub report: &'a AuditReport,
    /// The plan's length.
    pub steps: usize,
    /// The map's name.
    pub map: &'a str,
    /// The neighbours of a cell: 4, 8, 6 or 26.
    pub moves: u32,
    /// Whether there are diagonals, and they may neither cut a corner nor cross.
    pub strict_diagonals: bool,
    /// Whether no file gave the goals, so that they are where the paths end.
    pub goals_assumed: bool,
    /// What the readers have to say of the files.
    pub input: &'a InputNotes,
}

impl Audit<'_> {
    /// The way out for a plan that breaks no rules but those of strict diagonals.
    pub fn hint(&self) -> Option<&'static str> {
        let faults = &self.report.violations;
        (!self.report.valid && faults.total() == faults.corner_cut + faults.diagonal_crossing)
            .then_some("the plan is valid by the paper's moves, which --cut-corners selects")
    }
}

pub(super) fn flights_of(plan: &StoredPlan) -> Result<FlightSummary> {
    let instance = &plan.loaded.instance;
    if plan.goals.is_some() {
        return Err(Error::input("the agents of a lifelong plan have no one journey to report"));
    }
    let shortest = WayFinder::new(instance).shortest_costs(&Stop::default());
    let outcome = |agent: usize, journey: Journey| FlightOutcome::of(instance, agent, &journey, shortest[agent]);
    let mut each = Vec::from_iter((0..instance.agents()).map(|agent| outcome(agent, Journey::default())));
    plan.each_journey(|agent, entered, moves| {
        each[agent] = outcome(agent, Journey::new(Some(entered), moves.to_vec()))
    })?;
    Ok(FlightSummary::of(each))
}

impl Plan {
    pub(super) fn new(stored: StoredPlan, report: Option<AuditReport>) -> Self {
        Self { stored, report: report.map(OnceLock::from).unwrap_or_default(), bookmark: Mutex::default() }
    }

    /// Opens a plan of any format, which is known by its contents.
    pub fn load(input: impl Into<PlanInput>) -> Result<Self> {
        Ok(Self::new(input.into().open()?, None))
    }

    /// The instance that it is for.
    pub fn instance(&self) -> &NamedInstance {
        &self.stored.loaded
    }

    /// Its length.
    pub fn steps(&self) -> usize {
        self.stored.steps()
    }

    /// Checks every move, at the first call. A violation is no error.
    pub fn audit(&self) -> Result<Audit<'_>> {
        let report = match self.report.get() {
            Some(report) => report,
            None => self.stored.audit().map(|report| self.report.get_or_init(|| report))?,
        };
        let NamedInstance { instance, map_name, notes, .. } = self.instance();
        Ok(Audit {
            report,
            steps: self.steps(),
            map: map_name,
            moves: instance.model().count(),
            strict_diagonals: instance.moves() == Moves::StrictDiagonal,
            goals_assumed: self.stored.goals_assumed,
            input: notes,
        })
    }

    /// Calls `visit` with each time of a range, and the places of some agents then. Time 0 is the start, and an
    /// agent that is not on the map is at [`ABSENT`]. Ranges
    /// that follow each other take no longer than the whole.
    pub fn read(&self, times: Range<usize>, agents: &[u32], mut visit: impl FnMut(usize, &[Point])) -> Result<()> {
        let (StoredPlan { loaded, recording, journeys, jumps, .. }, tasks) =
            (&self.stored, self.stored.loaded.instance.tasks());
        if times.end > self.steps() + 1 || agents.iter().any(|&agent| agent as usize >= loaded.instance.agents()) {
            return Err(Error::input("the plan has no such step or agent"));
        }
        let jump = |time: usize, places: &mut [Point]| {
            let now = &jumps[jumps.partition_point(|jump| (jump.time as usize) < time)..];
            let now = &now[..now.partition_point(|jump| jump.time as usize == time)];
            for (place, agent) in places.iter_mut().zip(agents).take_while(|_| !now.is_empty()) {
                *place = now.binary_search_by_key(agent, |jump| jump.agent).map_or(*place, |index| now[index].to);
            }
        };
        let bookmark = || self.bookmark.lock().unwrap_or_else(PoisonError::into_inner);
        let mut mark = std::mem::take(&mut *bookmark());
        if mark.agents != agents || mark.time > times.start {
            let first = |agent: usize| {
                journeys.as_ref().map_or(tasks[agent].start, |all| all.place_at(&loaded.instance, agent, 0, ABSENT))
            };
            let places = agents.iter().map(|&agent| first(agent as usize)).collect();
            mark = Bookmark { agents: agents.to_vec(), time: 0, places };
            jump(0, &mut mark.places);
        }
        let mut show = |mark: &Bookmark| times.contains(&mark.time).then(|| visit(mark.time, &mark.places));
        show(&mark);
        let steps = mark.time..times.end.saturating_sub(1);
        let mut advance = |step: usize, moves: &[Move]| {
            for (place, &agent) in mark.places.iter_mut().zip(agents) {
                *place = match journeys {
                    Some(all) => all.place_at(&loaded.instance, agent as usize, step as u32 + 1, *place),
                    None => moves[agent as usize].apply(*place),
                };
            }
            mark.time = step + 1;
            jump(mark.time, &mut mark.places);
            show(&mark);
        };
        match journeys {
            Some(_) => steps.for_each(|step| advance(step, &[])),
            None => recording.replay_range(steps, advance)?,
        }
        *bookmark() = mark;
        Ok(())
    }

    /// Each agent's times, cost and delay. It searches for every shortest way, which can take longer than planning did.
    pub fn flights(&self) -> Result<FlightSummary> {
        flights_of(&self.stored)
    }

    /// Writes the plan whole or not at all, in the format of the path's extension unless one is given.
    ///
    /// # Errors
    /// If the plan is not valid, the format cannot hold it, or the path cannot be written or is one of its inputs.
    pub fn save(&self, path: impl AsRef<Path>, format: Option<Format>) -> Result<()> {
        let output = Output::prepare(path.as_ref(), format, self.instance())?;
        if self.stored.goals.is_some() {
            output.check_lifelong()?;
        }
        let audit = self.audit()?;
        if let Some(first) = audit.report.first_violations.first() {
            let error = Error::invalid_plan(format!("the plan is not valid, so nothing was written: {first}"));
            return Err(error.with_hint(audit.hint().unwrap_or("`guardpibt audit` counts all its violations")));
        }
        output.write(&self.stored, audit.report)
    }

    /// All of it, even if it is not valid, for another process. Python's pickles hold this.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        self.stored.to_bytes()
    }

    /// The reverse of [`Self::to_bytes`].
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        Ok(Self::new(StoredPlan::from_bytes(bytes)?, None))
    }
}
