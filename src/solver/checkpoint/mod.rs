//! A checkpoint folder: the moves so far, which only grow, and the solver's state, which is replaced atomically.

mod file;
mod matching;

use std::fmt;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use self::file::{CheckpointHeader, DayHeader, PLANNER_REVISION, PlannerRecord, SavedRun, decode, encode};
use self::matching::{SettingsOfRelease, binding, instance_digest, same_settings};
use super::day::DayState;
use super::fields::TrafficRecord;
use super::run::Solver;
use super::settings::Settings;
use crate::distance::Notice;
use crate::plan::{Journeys, Recording, audit, audit_journeys};
use crate::search::tail::arrivals;
use crate::support::lock::FolderLock;
use crate::support::stop::Stop;
use crate::{Error, Instance, Moves, Point, Result};

const STATE: &str = "guardpibt.state";
const DRAFT: &str = "guardpibt.state.new";
const MOVES: &str = "guardpibt.moves";
const LOCK: &str = "guardpibt.lock";
const NO_VALID_PLAN: &str = "it is damaged: its moves are no valid plan";

/// An open folder, locked against other runs.
pub(crate) struct Checkpoint {
    folder: PathBuf,
    instance_sha256: String,
    settings: Settings,
    saved: Option<SavedRun>,
    _lock: FolderLock,
}

/// Where a run goes on.
pub(crate) struct Resumption {
    pub(crate) steps: usize,
    /// Why the rest of the plan may differ from that of a run without a break.
    pub(crate) change: Option<String>,
}

impl fmt::Display for Resumption {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "resuming at step {}", self.steps)?;
        let explain =
            |change| write!(out, "; {change}, so its steps are kept and the current planner goes on from them");
        self.change.as_ref().map_or(Ok(()), explain)
    }
}

fn refusal(folder: &Path, reason: impl fmt::Display) -> Error {
    Error::input(format!("cannot resume from this checkpoint: {reason}"))
        .in_file(folder)
        .with_hint("it was left as it is; to start afresh, give another folder")
}

impl Checkpoint {
    /// Whether a run with this folder would resume.
    #[cfg(feature = "cli")]
    pub(crate) fn is_saved_in(folder: &Path) -> bool {
        folder.join(STATE).exists()
    }

    /// The moves of the checkpoint in a folder, if there is a sound one for this map and these tasks.
    pub(crate) fn moves_in(folder: &Path, instance: &Instance) -> Option<Moves> {
        let header = decode(&fs::read(folder.join(STATE)).ok()?).ok()?.header;
        // The header holds only a digest, so each model is tried.
        let fits = |&moves: &Moves| header.instance_sha256.starts_with(&instance_digest(&instance.with_moves(moves)));
        [Moves::StrictDiagonal, Moves::Diagonal, Moves::Straight].into_iter().find(fits)
    }

    /// What a run reads from this folder.
    pub(crate) fn files_in(folder: &Path) -> [PathBuf; 2] {
        [STATE, MOVES].map(|name| folder.join(name))
    }

    /// Opens or makes the folder, and refuses a checkpoint in it that is damaged or made for another run.
    /// A lifelong run gives the digest of its `later_goals`.
    pub(crate) fn open(
        folder: &Path,
        instance: &Instance,
        later_goals: Option<&str>,
        settings: &Settings,
    ) -> Result<Self> {
        let unusable =
            |cause: io::Error| Error::input(format!("cannot keep checkpoints here: {cause}")).in_file(folder);
        fs::create_dir_all(folder).map_err(unusable)?;
        let in_use = || Error::input("another run is using this checkpoint folder").in_file(folder);
        let lock = FolderLock::take_unless_in_use(&folder.join(LOCK)).map_err(unusable)?.ok_or_else(in_use)?;
        let mut saved = match fs::read(folder.join(STATE)) {
            Ok(bytes) => Some(decode(&bytes).map_err(|reason| refusal(folder, reason))?),
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => None,
            Err(cause) => return Err(refusal(folder, cause)),
        };
        // A job that is requeued on a node with other memory keeps its first default budget.
        let memory = settings
            .memory
            .or(saved.as_ref().map(|saved| saved.header.memory))
            .unwrap_or_else(|| settings.budget_gib());
        let instance_sha256 =
            instance_digest(instance) + &later_goals.map(|digest| format!("+{digest}")).unwrap_or_default();
        let settings = Settings { memory: Some(memory), ..settings.clone() };
        if let Some(SavedRun { header, state, .. }) = &mut saved {
            let then = SettingsOfRelease { given: &header.settings, defaults: &header.defaults };
            let now = SettingsOfRelease { given: &binding(&settings), defaults: &binding(&Settings::default()) };
            if !same_settings(then, now).map_err(|reason| refusal(folder, reason))? {
                *state = None;
            }
            if header.instance_sha256 != instance_sha256 {
                return Err(refusal(folder, "it was made for another map, other tasks or other moves"));
            } else if header.memory != memory {
                return Err(refusal(folder, format!("it was made with --memory {}, not {memory}", header.memory)));
            }
        }
        Ok(Self { folder: folder.into(), instance_sha256, settings, saved, _lock: lock })
    }

    /// The settings to solve with.
    pub(crate) fn settings(&self) -> &Settings {
        &self.settings
    }

    /// The prices that were in force, if the run can go on exactly.
    pub(super) fn prices(&self) -> Option<&TrafficRecord> {
        self.saved.as_ref()?.state.as_ref()?.traffic.as_ref()
    }

    /// How much time a day gave its zones to empty.
    pub(super) fn notice(&self) -> Notice {
        self.saved.as_ref().and_then(|saved| saved.header.day).map_or(Notice::default(), |day| day.notice)
    }

    fn check_weights(&self, header: &CheckpointHeader, solver: &Solver) -> Result<()> {
        if has_same_weights(header, solver) || header.embedded_weights && self.settings.guidance.weights.is_none() {
            return Ok(());
        }
        let digest = header.weights_sha256.as_deref().unwrap_or_default();
        Err(refusal(&self.folder, format!("it was made with other weights, whose SHA-256 is {digest}")))
    }

    /// The journeys of a saved day. If it can go on exactly, it also gives the day's state, and a new solver gets its own.
    pub(super) fn attach_day(
        &mut self,
        instance: &Instance,
        solver: &mut Solver,
    ) -> Result<Option<(Journeys, Option<DayState>, Resumption)>> {
        let Some(SavedRun { header, journeys, mut state }) = self.saved.take() else { return Ok(None) };
        self.check_weights(&header, solver)?;
        let is_valid = |journeys: &Journeys| {
            journeys.each.len() == instance.agents() && audit_journeys(instance, journeys, &[]).valid
        };
        let journeys = journeys.filter(is_valid).ok_or_else(|| refusal(&self.folder, NO_VALID_PLAN))?;
        let (steps, mut day) = (journeys.steps as usize, state.as_mut().and_then(|state| state.day.take()));
        let places = day.as_ref().and_then(|day| day.places(instance, &journeys));
        let restored = state.zip(places).and_then(|(state, places)| {
            if places.len() > solver.executor.instance().agents() {
                solver.executor.extend_to(places.len()).ok()?;
            }
            restore(solver, &header, state, steps, &places)
        });
        if restored.is_none() {
            solver.guide.restore(header.guidance, None);
            day = None;
        }
        Ok(Some((journeys, day, resumption(&header, solver, steps, restored.is_some()))))
    }

    /// Takes a new solver to the saved step, if there is one, and keeps its moves in the folder from now on.
    /// `set_goals` gets the solver when it has the saved moves, and before it takes the saved state.
    pub(crate) fn attach(
        &mut self,
        solver: &mut Solver,
        set_goals: impl FnOnce(&mut Solver) -> Result<()>,
    ) -> Result<Option<Resumption>> {
        let moves = self.folder.join(MOVES);
        let Some(SavedRun { header, state, .. }) = self.saved.take() else {
            solver.recording = Recording::in_file(&moves, solver.recording.agents())?;
            return Ok(None);
        };
        self.check_weights(&header, solver)?;
        let mark = header.mark.ok_or_else(|| refusal(&self.folder, NO_VALID_PLAN))?;
        solver.recording = Recording::reopen(&moves, mark).map_err(|cause| refusal(&self.folder, cause))?;
        let report =
            audit(solver.executor.instance(), &solver.recording).map_err(|cause| refusal(&self.folder, cause))?;
        if !report.valid {
            return Err(refusal(&self.folder, NO_VALID_PLAN));
        }

        set_goals(solver)?;
        let steps = solver.recording.steps();
        let is_restored = state.and_then(|state| restore(solver, &header, state, steps, &report.ends)).is_some();
        if !is_restored {
            solver.executor.take_over(steps, &report.ends, &arrivals(&solver.recording)?);
            solver.guide.restore(header.guidance, None);
        }
        *solver.watch.summary_mut() = header.completion.clone();
        let resumption = resumption(&header, solver, steps, is_restored);
        solver.kept_steps = if resumption.change.is_some() { steps } else { 0 };
        Ok((steps > 0).then_some(resumption))
    }

    /// A crash at any moment leaves either this state or the one before.
    pub(crate) fn save(&self, solver: &mut Solver) -> Result<()> {
        self.save_with(solver, None)
    }

    pub(super) fn save_day(
        &self,
        solver: &mut Solver,
        journeys: &Journeys,
        state: &DayState,
        notice: Notice,
    ) -> Result<()> {
        self.save_with(solver, Some((journeys, state, notice)))
    }

    fn save_with(&self, solver: &mut Solver, day: Option<(&Journeys, &DayState, Notice)>) -> Result<()> {
        let (guide, traffic) =
            (solver.guide.record(&solver.executor)?, solver.keeper.to_record(solver.executor.distances()));
        let state = PlannerRecord {
            executor: solver.executor.to_record(),
            watch: solver.watch.to_record(),
            guide,
            traffic,
            escort: solver.escort.clone(),
            has_true_fields: solver.has_true_fields,
            live: solver.executor.distances().live().map(|live| live.to_record()),
            day: day.map(|(_, state, _)| state.clone()),
        };
        let header = CheckpointHeader {
            instance_sha256: self.instance_sha256.clone(),
            settings: binding(&self.settings),
            defaults: binding(&Settings::default()),
            memory: self.settings.budget_gib(),
            weights_sha256: solver.guide.weights_sha256().map(str::to_owned),
            embedded_weights: self.settings.guidance.weights.is_none(),
            backend: solver.guide.backend().to_owned(),
            planner_revision: PLANNER_REVISION,
            mark: day.is_none().then(|| solver.recording.sync()).transpose()?,
            day: day.map(|(journeys, _, notice)| DayHeader {
                agents: journeys.each.len(),
                steps: journeys.steps as usize,
                notice,
            }),
            completion: solver.watch.summary().clone(),
            guidance: solver.guide.stats(),
        };
        let bytes = encode(&header, day.map(|(journeys, ..)| journeys), &state)?;
        let write = || {
            let mut draft = File::create(self.folder.join(DRAFT))?;
            draft.write_all(&bytes)?;
            draft.sync_data()?;
            fs::rename(self.folder.join(DRAFT), self.folder.join(STATE))
        };
        write().map_err(|cause: io::Error| {
            Error::failure(format!("cannot save a checkpoint: {cause}")).in_file(&self.folder)
        })
    }
}

fn has_same_weights(header: &CheckpointHeader, solver: &Solver) -> bool {
    header.weights_sha256.as_deref() == solver.guide.weights_sha256()
}

fn resumption(header: &CheckpointHeader, solver: &Solver, steps: usize, is_restored: bool) -> Resumption {
    let change = if !is_restored || !has_same_weights(header, solver) {
        Some("the checkpoint is from another release".to_owned())
    } else {
        (header.backend != solver.guide.backend())
            .then(|| format!("the checkpoint was made on the {} back end", header.backend.escape_debug()))
    };
    Resumption { steps, change }
}

/// Puts a new solver in a saved state. None, with no agent moved, if the state does not fit a plan of so many steps that ends
/// at `ends`.
fn restore(
    solver: &mut Solver,
    header: &CheckpointHeader,
    state: PlannerRecord,
    steps: usize,
    ends: &[Point],
) -> Option<()> {
    state.live.as_ref().map_or(Some(()), |live| solver.executor.restore_fields(live))?;
    if state.has_true_fields {
        solver.take_true_fields(&Stop::default());
    }
    let executor = solver.executor.state_from(&state.executor, steps, ends)?;
    let watch = solver.watch.with_record(&state.watch, ends.len(), steps)?;
    (state.guide.fits(ends.len()) && state.escort.fits(&solver.executor)).then_some(())?;
    solver.executor.restore(&executor);
    (solver.watch, solver.escort) = (watch, state.escort);
    solver.guide.restore(header.guidance, Some(state.guide));
    Some(())
}
