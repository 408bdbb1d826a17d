//! From a job file to its list of jobs.

use std::collections::hash_map::Entry;
use std::collections::{BTreeMap, HashMap, HashSet};
use std::io::Read;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use serde_json::json;
use sha2::{Digest, Sha256};
use toml::{Table, Value};

use super::absolute;
use super::file::{JobFile, JobMatrix, Map, overlaid};
use super::job::{Job, Peer};
use super::script::Cluster;
use crate::formats::league_files;
use crate::support::digest::hex;
use crate::{Error, Result};

const MAX_JOBS: usize = 100_000;
/// The bits of a file's mode that let its owner, its group or anybody run it.
const EXECUTABLE: u32 = 0o111;

/// The flags of `solve` that the batch sets itself, each with what to write in its place.
const RESERVED: [(&[&str], &str); 10] = [
    (&["problem"], "list it in `problems`"),
    (&["scene"], "list it in `scenes`"),
    (&["map", "scen", "tasks"], "list it in `maps`"),
    (&["agents", "num"], "list it in `agents`, above the first [table]"),
    (&["seed"], "list it in `seeds`"),
    (&["output", "format"], "`plans = \"gplan\"` keeps each job's plan"),
    (&["time-limit"], "give `seconds` in [limits]"),
    (&["threads"], "give `cores` in [limits]"),
    (&["checkpoint"], "each job gets its own, unless `checkpoints = false`"),
    (&["json", "help", "report"], "leave it out"),
];

/// The settings that a peer's job shares with ours.
const INSTANCE_SETTINGS: [&str; 6] = ["moves", "skip-repeats", "map-name", "cell-size", "task-units", "ignore"];

/// A job file, multiplied out.
pub(crate) struct Batch {
    pub(crate) jobs: Vec<Job>,
    pub(crate) cluster: Cluster,
}

impl Batch {
    /// `data` is the folder of the instances' files. `peers` are paths by name, which go before the file's own.
    pub(crate) fn read(path: &Path, data: Option<&Path>, peers: &[(String, String)]) -> Result<Self> {
        let file = JobFile::read(path)?;
        let home = path.parent().unwrap_or(Path::new(""));
        let expand = || {
            let mut paths = BTreeMap::new();
            for (name, path) in &file.peers {
                paths.insert(name.clone(), absolute(&home.join(path))?);
            }
            for (name, path) in peers {
                paths.insert(name.clone(), absolute(Path::new(path))?);
            }
            let (data, hashes, jobs) = (data.unwrap_or(home), HashMap::new(), Vec::new());
            let mut expansion = Expansion { file: &file, home, data, peers: paths, hashes, jobs };
            file.slurm.check()?;
            file.matrices().iter().try_for_each(|matrix| expansion.add(matrix))?;
            distinct(expansion.jobs)
        };
        Ok(Self { jobs: expand().map_err(|error| error.in_file(path))?, cluster: file.slurm.clone() })
    }
}

/// Drops repeats, and refuses jobs that the report would take for repeats though their settings differ.
fn distinct(mut jobs: Vec<Job>) -> Result<Vec<Job>> {
    let mut ids = HashSet::new();
    jobs.retain(|job| ids.insert(job.id.clone()));
    let mut settings = HashMap::new();
    for job in &jobs {
        let own = (&job.flags, job.limits);
        if *settings.entry((&job.instance, job.agents, &job.variant)).or_insert(own) != own {
            return Err(Error::input(format!("{job}: two matrices give this variant different settings or limits"))
                .with_hint("make a variant of each, so that the results can be told apart"));
        }
    }
    Ok(jobs)
}

fn hash_file(path: &str) -> std::io::Result<String> {
    if !std::fs::metadata(path)?.is_file() {
        return Err(std::io::Error::other("it is not a plain file"));
    }
    let (mut file, mut hash, mut buffer) = (std::fs::File::open(path)?, Sha256::new(), vec![0; 1 << 16]);
    loop {
        match file.read(&mut buffer)? {
            0 => return Ok(hex(&hash.finalize())),
            count => hash.update(&buffer[..count]),
        }
    }
}

/// A setting as a flag and its value. `false` gives no flag.
fn flag(name: &str, value: &Value) -> Result<Option<(String, Option<String>)>> {
    if !name.starts_with(|symbol: char| symbol.is_ascii_alphabetic()) || name.contains(['=', '\0']) {
        return Err(
            Error::input(format!("{name:?} is not the name of a setting")).with_hint("write flags without dashes")
        );
    }
    let value = match value {
        Value::Boolean(false) => return Ok(None),
        Value::Boolean(true) => None,
        Value::String(text) if !text.contains('\0') => Some(text.clone()),
        Value::Integer(number) => Some(number.to_string()),
        Value::Float(number) => Some(number.to_string()),
        _ => {
            return Err(Error::input(format!("the setting {name} must be one number, word or truth value")).with_hint(
                "to compare values make a variant of each; and a key of the top level goes above the first [table]",
            ));
        }
    };
    Ok(Some((format!("--{name}"), value)))
}

/// A list from the file, which may be left out but not be empty.
fn listed<T: Clone>(name: &str, list: Option<Vec<T>>, default: T) -> Result<Vec<T>> {
    match list {
        Some(list) if list.is_empty() => Err(Error::input(format!("`{name}` is empty, so there would be no jobs"))),
        list => Ok(list.unwrap_or(vec![default])),
    }
}

struct Expansion<'a> {
    file: &'a JobFile,
    /// The folders that relative paths start from: those of weights, and those of instances.
    home: &'a Path,
    data: &'a Path,
    peers: BTreeMap<String, String>,
    /// Of the contents of files, by path.
    hashes: HashMap<String, String>,
    jobs: Vec<Job>,
}

impl Expansion<'_> {
    fn hash(&mut self, path: &str) -> Result<String> {
        Ok(match self.hashes.entry(path.into()) {
            Entry::Occupied(known) => known.get().clone(),
            Entry::Vacant(unknown) => {
                let hash = hash_file(path).map_err(|cause| Error::input(format!("cannot read {path}: {cause}")))?;
                unknown.insert(hash).clone()
            }
        })
    }

    fn add(&mut self, matrix: &JobMatrix) -> Result<()> {
        matrix.limits.check()?;
        let (instances, variants) = (self.instances(matrix)?, self.variants(matrix)?);
        let populations =
            listed("agents", matrix.agents.as_ref().map(|all| all.iter().copied().map(Some).collect()), None)?;
        let seeds = listed("seeds", matrix.seeds.clone(), 0)?;
        let count = [instances.len(), variants.len(), populations.len(), seeds.len()]
            .into_iter()
            .fold(1, usize::saturating_mul);
        if count > MAX_JOBS - self.jobs.len() {
            return Err(Error::input(format!("there are more than {MAX_JOBS} jobs")).with_hint("split the file"));
        }
        // Variants of one instance run one after the other, so that a change in the machine's load hits them alike.
        for &agents in &populations {
            for instance in &instances {
                for (&seed, variant) in
                    seeds.iter().flat_map(|seed| variants.iter().map(move |variant| (seed, variant)))
                {
                    let Job { instance, scene, map, scenario, problem, .. } = instance.clone();
                    let mut job = Job { instance, scene, map, scenario, problem, agents, seed, ..variant.clone() };
                    if job.problem.is_some() && !job.is_lifelong() {
                        return Err(Error::input(format!("{job}: a lifelong problem needs a number of steps"))
                            .with_hint("give `steps` in [settings]"));
                    }
                    job.id = job.name(&self.identity(&job)?);
                    self.jobs.push(job);
                }
            }
        }
        Ok(())
    }

    /// Jobs that have only their instance.
    fn instances(&self, matrix: &JobMatrix) -> Result<Vec<Job>> {
        let of_scene = |&scene| Job { scene: Some(scene), instance: format!("{scene}"), ..Job::default() };
        let mut instances: Vec<Job> = matrix.scenes.iter().map(of_scene).collect();
        let resolve = |path: &String| absolute(&self.data.join(path));
        for entry in &matrix.maps {
            let (map, scenarios) = match entry {
                Map::Alone(map) => (map, None),
                Map::WithTasks { map, scenarios } => (map, Some(scenarios.iter().map(Some).collect())),
            };
            for scenario in listed("scenarios", scenarios, None)? {
                let scenario = scenario.map(resolve).transpose()?;
                instances.push(Job { instance: map.clone(), map: Some(resolve(map)?), scenario, ..Job::default() });
            }
        }
        for problem in &matrix.problems {
            instances.push(Job { instance: problem.clone(), problem: Some(resolve(problem)?), ..Job::default() });
        }
        if instances.is_empty() {
            return Err(Error::input("no scene or map is given").with_hint("begin with, say, scenes = [\"maze-2d\"]"));
        }
        Ok(instances)
    }

    /// Jobs that have all but their instance, population and seed.
    fn variants(&mut self, matrix: &JobMatrix) -> Result<Vec<Job>> {
        let defined = self.file.variants();
        let all = || defined.iter().map(|(name, _)| name.clone()).collect::<Vec<_>>();
        let mut variants = Vec::new();
        for name in listed("variants", Some(matrix.variants.clone().unwrap_or_else(all)), String::new())? {
            let unknown = || {
                Error::input(format!("there is no variant {name:?}")).with_hint(format!("[variants] has {:?}", all()))
            };
            let (_, own) = defined.iter().find(|(defined, _)| *defined == name).ok_or_else(unknown)?;
            let (flags, peer) =
                self.flags_and_peer(matrix, own).map_err(|error| error.at(format!("variant {name:?}")))?;
            let (plan, checkpoints) =
                (self.file.plans.clone(), self.file.checkpoints.unwrap_or(true) && peer.is_none());
            variants.push(Job {
                variant: name,
                flags,
                peer,
                limits: matrix.limits,
                plan,
                checkpoints,
                ..Job::default()
            });
        }
        match &self.file.plans {
            Some(plans) if !plans.chars().all(|symbol| symbol.is_ascii_alphanumeric()) => {
                Err(Error::input(format!("`plans` is {plans:?}, and not an extension such as \"gplan\"")))
            }
            _ => Ok(variants),
        }
    }

    fn flags_and_peer(&mut self, matrix: &JobMatrix, own: &Table) -> Result<(Vec<String>, Option<Peer>)> {
        let mut settings = overlaid(&matrix.settings, own);
        let peer = own.get("peer").map(|name| self.peer(name, own)).transpose()?;
        if peer.is_some() && settings.contains_key("steps") {
            return Err(Error::input("another solver cannot run a lifelong job"));
        } else if peer.is_some() && ["zones", "vanish"].iter().any(|name| settings.contains_key(*name)) {
            return Err(Error::input("another solver cannot keep to zones, or let agents vanish"));
        } else if peer.is_some() {
            settings.retain(|name, _| INSTANCE_SETTINGS.contains(&name));
        }
        for name in ["weights", "zones"] {
            if let Some(Value::String(path)) = settings.get_mut(name) {
                *path = absolute(&self.home.join(&path))?;
            }
        }
        let mut flags = Vec::new();
        for (name, value) in &settings {
            if let Some((_, hint)) = RESERVED.iter().find(|(names, _)| names.contains(&name.as_str())) {
                return Err(Error::input(format!("{name} cannot be a setting")).with_hint(hint));
            }
            let values =
                value.as_array().filter(|_| name == "ignore").map_or(std::slice::from_ref(value), Vec::as_slice);
            for value in values {
                flags.extend(
                    flag(name, value)?
                        .map(|(flag, value)| value.map_or(flag.clone(), |value| format!("{flag}={value}"))),
                );
            }
        }
        flags.sort();
        Ok((flags, peer))
    }

    fn peer(&mut self, name: &Value, own: &Table) -> Result<Peer> {
        let name = name.as_str().ok_or_else(|| Error::input("`peer` must be a name in quotes"))?;
        let path = self.peers.get(name).cloned().ok_or_else(|| {
            Error::input(format!("the peer {name:?} has no path")).with_hint(format!("give --peer {name}=PATH"))
        })?;
        let sha256 = self.hash(&path)?;
        if !std::fs::metadata(&path).is_ok_and(|file| file.permissions().mode() & EXECUTABLE != 0) {
            return Err(Error::input(format!("{path} is not executable")));
        }
        let mut flags = Vec::new();
        for (name, value) in own {
            if name != "peer" && !INSTANCE_SETTINGS.contains(&name.replace('_', "-").as_str()) {
                flags.extend(flag(name, value)?.into_iter().flat_map(|(flag, value)| [flag].into_iter().chain(value)));
            }
        }
        Ok(Peer { name: name.into(), path, sha256, flags })
    }

    /// A hash of all that decides a result. Files count by their contents, so a job outlives a move but not an edit.
    /// Stored folders depend on it: it must stay the same for the same job.
    fn identity(&mut self, job: &Job) -> Result<String> {
        let mut files = Vec::new();
        // These decide only whether a job is refused.
        let flags = job.flags.iter().filter(|flag| !flag.starts_with("--ignore=") && *flag != "--task-units=cells");
        let (weights, flags): (Vec<_>, Vec<_>) = flags.partition(|flag| flag.starts_with("--weights="));
        let weights = weights.first().and_then(|flag| flag.strip_prefix("--weights="));
        for path in [job.map.as_deref(), job.scenario.as_deref(), weights] {
            files.push(path.map(|path| self.hash(path)).transpose()?);
        }
        let (zones, flags): (Vec<_>, Vec<_>) = flags.into_iter().partition(|flag| flag.starts_with("--zones="));
        for path in zones.iter().filter_map(|flag| flag.strip_prefix("--zones=")) {
            files.push(Some(self.hash(path)?));
        }
        if let Some(problem) = &job.problem {
            for path in league_files(Path::new(problem))? {
                files.push(Some(self.hash(&absolute(&path)?)?));
            }
        }
        let peer = job.peer.as_ref().map(|peer| json!([peer.name, peer.sha256, peer.flags]));
        let limits = json!([job.limits.seconds, job.limits.memory_gib, job.limits.cores]);
        let all = json!([job.instance, job.variant, files, job.agents, job.seed, flags, peer, limits, job.plan]);
        Ok(hex(&Sha256::digest(all.to_string())))
    }
}
