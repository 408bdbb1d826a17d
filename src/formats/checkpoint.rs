//! A checkpoint folder: the moves so far, which only grow, and the solver's state, which is replaced atomically.
//!
//! The state file is `MAGIC`, the version and the header's length as little-endian u32, the header as JSON, the
//! executor's state as postcard, and a CRC-32 of all that.

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use serde_json::Value;
use sha2::{Digest, Sha256};

use crate::finish::Watch;
use crate::plan::{Mark, Recording};
use crate::solver::{Settings, Solver};
use crate::{Error, Instance, Result, guidance, pibt};

const MAGIC: &[u8; 8] = b"GPIBTCKP";
const VERSION: u32 = 1;
const STATE: &str = "guardpibt.state";
const DRAFT: &str = "guardpibt.state.new";
const MOVES: &str = "guardpibt.moves";
const LOCK: &str = "guardpibt.lock";
/// Settings that only say when to stop, and so may change between runs.
const FREE_SETTINGS: [&str; 2] = ["max_steps", "refine"];

#[derive(Serialize, Deserialize)]
struct Header {
    /// Of the map, the tasks and the move model.
    instance_sha256: String,
    settings: serde_json::Map<String, Value>,
    /// In GiB. It decides the distance fields.
    memory: f64,
    weights_sha256: Option<String>,
    backend: String,
    mark: Mark,
    watch: Watch,
    guide: guidance::State,
}

/// An open folder, locked against other runs.
pub(crate) struct Checkpoint {
    folder: PathBuf,
    instance_sha256: String,
    settings: Settings,
    saved: Option<(Header, pibt::State)>,
    _lock: File,
}

fn digest(instance: &Instance) -> String {
    let (grid, mut hasher) = (instance.grid(), Sha256::new());
    grid.size().iter().for_each(|side| hasher.update(side.to_le_bytes()));
    hasher.update([instance.model().count() as u8, instance.model().is_strict().into()]);
    (0..grid.cell_count() as u32).step_by(64).for_each(|cell| hasher.update(grid.free_bits(cell).to_le_bytes()));
    let coordinates = instance.tasks().iter().flat_map(|task| [task.start, task.goal]).flatten();
    coordinates.for_each(|coordinate| hasher.update(coordinate.to_le_bytes()));
    hasher.finalize().iter().map(|byte| format!("{byte:02x}")).collect()
}

fn binding(settings: &Settings) -> serde_json::Map<String, Value> {
    // Through text, so that numbers compare as they will after being read back.
    let text = serde_json::to_string(settings).unwrap_or_default();
    let mut all: serde_json::Map<String, Value> = serde_json::from_str(&text).unwrap_or_default();
    all.retain(|name, _| !FREE_SETTINGS.contains(&name.as_str()));
    all
}

fn decode(bytes: &[u8]) -> Result<(Header, pibt::State), String> {
    let rest = bytes.strip_prefix(MAGIC).ok_or("it is no checkpoint of GuardPIBT")?;
    let cut_short = || "it is cut short".to_owned();
    let (&version, rest) = rest.split_first_chunk().ok_or_else(cut_short)?;
    let (&length, rest) = rest.split_first_chunk().ok_or_else(cut_short)?;
    let (rest, &checksum) = rest.split_last_chunk().ok_or_else(cut_short)?;
    if u32::from_le_bytes(version) != VERSION {
        return Err(format!("it has format version {}, and this build reads {VERSION}", u32::from_le_bytes(version)));
    } else if crc32fast::hash(&bytes[..bytes.len() - 4]) != u32::from_le_bytes(checksum) {
        return Err("it is damaged: its checksum is wrong".into());
    }
    let (header, state) = rest.split_at_checked(u32::from_le_bytes(length) as usize).ok_or_else(cut_short)?;
    let header = serde_json::from_slice(header).map_err(|cause| format!("it is damaged: {cause}"))?;
    Ok((header, postcard::from_bytes(state).map_err(|cause| format!("it is damaged: {cause}"))?))
}

fn refusal(folder: &Path, reason: impl std::fmt::Display) -> Error {
    Error::input(format!("cannot resume from this checkpoint: {reason}"))
        .in_file(folder)
        .with_hint("it was left as it is; to start afresh, give another folder")
}

impl Checkpoint {
    /// Whether a run with this folder would resume.
    pub(crate) fn is_saved_in(folder: &Path) -> bool {
        folder.join(STATE).exists()
    }

    /// Opens or makes the folder, and refuses a checkpoint in it that is damaged or made for another run.
    pub(crate) fn open(folder: &Path, instance: &Instance, settings: &Settings) -> Result<Self> {
        let unusable =
            |cause: io::Error| Error::input(format!("cannot keep checkpoints here: {cause}")).in_file(folder);
        fs::create_dir_all(folder).map_err(unusable)?;
        let lock = File::options().append(true).create(true).open(folder.join(LOCK)).map_err(unusable)?;
        // Any other error is that of a file system without locks, which must not stop a run.
        if let Err(TryLockError::WouldBlock) = lock.try_lock() {
            return Err(Error::input("another run is using this checkpoint folder").in_file(folder));
        }
        let saved = match fs::read(folder.join(STATE)) {
            Ok(bytes) => Some(decode(&bytes).map_err(|reason| refusal(folder, reason))?),
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => None,
            Err(cause) => return Err(refusal(folder, cause)),
        };
        // A job that is requeued on a node with other memory keeps its first default budget.
        let memory = settings
            .memory
            .or(saved.as_ref().map(|(header, _)| header.memory))
            .unwrap_or_else(|| settings.budget_gib());
        let (instance_sha256, settings) = (digest(instance), Settings { memory: Some(memory), ..settings.clone() });
        if let Some((header, _)) = &saved {
            let now = binding(&settings);
            let difference = header.settings.iter().find(|&(name, value)| now.get(name) != Some(value));
            if let Some((name, then)) = difference {
                let (flag, now) = (name.replace('_', "-"), now.get(name).unwrap_or(&Value::Null));
                return Err(refusal(folder, format!("it was made with --{flag} {then}, not {now}")));
            } else if header.instance_sha256 != instance_sha256 {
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

    /// Takes a new solver to the saved state, if there is one, and keeps its moves in the folder from now on.
    pub(crate) fn attach(&mut self, solver: &mut Solver) -> Result<()> {
        let moves = self.folder.join(MOVES);
        let Some((header, state)) = self.saved.take() else {
            solver.recording = Recording::in_file(&moves, solver.recording.agents())?;
            return Ok(());
        };
        if header.weights_sha256.as_deref() != solver.guide.weights_sha256() {
            let digest = header.weights_sha256.unwrap_or_default();
            return Err(refusal(&self.folder, format!("it was made with other weights, whose SHA-256 is {digest}")));
        } else if header.backend != solver.guide.backend() {
            return Err(refusal(&self.folder, format!("it was made on the {} back end", header.backend)));
        } else if !state.fits(solver.executor.instance()) {
            return Err(refusal(&self.folder, "it is damaged: its agents do not fit the map"));
        }
        solver.recording = Recording::reopen(&moves, header.mark).map_err(|cause| refusal(&self.folder, cause))?;
        solver.executor.restore(&state);
        solver.guide.restore(header.guide);
        solver.watch = header.watch;
        Ok(())
    }

    /// A crash at any moment leaves either this state or the one before.
    pub(crate) fn save(&self, solver: &mut Solver) -> Result<()> {
        let header = Header {
            instance_sha256: self.instance_sha256.clone(),
            settings: binding(&self.settings),
            memory: self.settings.budget_gib(),
            weights_sha256: solver.guide.weights_sha256().map(str::to_owned),
            backend: solver.guide.backend().to_owned(),
            mark: solver.recording.sync()?,
            watch: solver.watch.clone(),
            guide: solver.guide.state()?,
        };
        let header = serde_json::to_vec(&header).map_err(Error::failure)?;
        let bytes = [MAGIC.as_slice(), &VERSION.to_le_bytes(), &(header.len() as u32).to_le_bytes(), &header].concat();
        let bytes = postcard::to_extend(solver.executor.state(), bytes).map_err(Error::failure)?;
        let write = || {
            let mut draft = File::create(self.folder.join(DRAFT))?;
            draft.write_all(&bytes)?;
            draft.write_all(&crc32fast::hash(&bytes).to_le_bytes())?;
            draft.sync_data()?;
            fs::rename(self.folder.join(DRAFT), self.folder.join(STATE))
        };
        write().map_err(|cause: io::Error| {
            Error::failure(format!("cannot save a checkpoint: {cause}")).in_file(&self.folder)
        })
    }
}
