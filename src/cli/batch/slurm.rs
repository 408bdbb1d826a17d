//! Hands the jobs to Slurm as arrays. Each task is a worker for one job.

use std::io::Write;
use std::process::{Command, Stdio};

use serde::Deserialize;

use super::job::Limits;
use super::{Folder, Job, absolute, cannot, own_path};
use crate::{Error, Result};

/// Slurm's own default of MaxArraySize.
const DEFAULT_ARRAY_SIZE: usize = 1001;
/// What a task gets beyond its job's limits, so that the worker enforces them first and the job gets its row.
const SPARE_SECONDS: u64 = 60;
const SPARE_MEBIBYTES: u64 = 256;
/// The folder of the tasks' own messages.
const LOGS: &str = "slurm";

/// The `[slurm]` table of a job file.
#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Cluster {
    partition: Option<String>,
    account: Option<String>,
    qos: Option<String>,
    /// For each job.
    gpus: u16,
    /// The most tasks of one array that run at once.
    max_parallel: Option<std::num::NonZeroU32>,
    /// More of sbatch's options, as `--name` or `--name=value`.
    options: Vec<String>,
}

impl Cluster {
    /// The options that hold the user's text.
    fn text_options(&self) -> impl Iterator<Item = String> {
        let named = [("partition", &self.partition), ("account", &self.account), ("qos", &self.qos)];
        let named = named.into_iter().filter_map(|(name, value)| Some(format!("--{name}={}", value.as_ref()?)));
        named.chain(self.options.iter().cloned())
    }

    /// Refuses what a line of `#SBATCH` cannot hold.
    pub(super) fn check(&self) -> Result<()> {
        for option in self.text_options() {
            let (name, value) = option.split_once('=').unwrap_or((&option, "-"));
            let is_word =
                |name: &str| !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-');
            if !name.strip_prefix("--").is_some_and(is_word) || value.is_empty() {
                return Err(Error::input(format!("[slurm]: {option:?} is not of the form --name or --name=value")));
            } else if value.contains(|symbol: char| symbol.is_control() || "\"\\".contains(symbol)) {
                return Err(Error::input(format!("[slurm]: {option:?} holds a quote, backslash or control character")));
            } else if ["--array", "--wrap"].contains(&name) {
                return Err(Error::input(format!("[slurm]: {name} is the batch's own to set")));
            }
        }
        Ok(())
    }

    fn options(&self, limits: Limits, tasks: usize) -> Vec<String> {
        let throttle = self.max_parallel.map(|most| format!("%{most}")).unwrap_or_default();
        let mut options = vec![
            "--job-name=guardpibt".into(),
            format!("--array=0-{}{throttle}", tasks - 1),
            "--ntasks=1".into(),
            format!("--cpus-per-task={}", limits.cores.unwrap_or(1)),
        ];
        options
            .extend(limits.memory_bytes().map(|bytes| format!("--mem={}M", bytes.div_ceil(1 << 20) + SPARE_MEBIBYTES)));
        options.extend(
            limits.kill_after().map(|time| format!("--time={}", (time.as_secs() + SPARE_SECONDS).div_ceil(60))),
        );
        options.extend((self.gpus > 0).then(|| format!("--gres=gpu:{}", self.gpus)));
        // Slurm reads patterns into the name of an output file, so the script opens its own.
        options.extend(["--requeue".into(), "--output=/dev/null".into()]);
        options.extend(self.text_options().map(|option| match option.split_once('=') {
            Some((name, value)) => format!("{name}=\"{value}\""),
            None => option,
        }));
        options
    }
}

/// Any text as one word of bash, on one line.
fn quoted(text: &str) -> String {
    let escape = |symbol: char| match symbol {
        '\'' => r"'\''".into(),
        _ if symbol.is_ascii_control() => format!(r"'$'\x{:02x}''", symbol as u8),
        _ => symbol.to_string(),
    };
    format!("'{}'", text.chars().map(escape).collect::<String>())
}

/// The most tasks in an array, by the output of `scontrol show config`.
fn array_size_in(config: &str) -> Option<usize> {
    let value = |key: &str| config.lines().find_map(|line| line.strip_prefix(key)?.trim_start().strip_prefix('='));
    let parameters = value("SchedulerParameters").unwrap_or_default().split(',');
    let tasks = parameters.filter_map(|parameter| parameter.trim().strip_prefix("max_array_tasks=")?.parse().ok());
    tasks.chain([value("MaxArraySize")?.trim().parse().ok()?]).min()
}

/// Runs one of Slurm's commands, and gives what it prints.
fn ask(program: &str, arguments: &[&str], input: &str) -> Result<String> {
    let mut command = Command::new(program);
    command.args(arguments).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.spawn().map_err(|cause| {
        cannot("run", program.as_ref())(cause).with_hint("--slurm needs Slurm's commands; --dry-run prints the scripts")
    })?;
    // If it stops reading, its own message says why.
    let _ = child.stdin.take().map(|mut pipe| pipe.write_all(input.as_bytes()));
    let output = child.wait_with_output().map_err(cannot("run", program.as_ref()))?;
    if !output.status.success() {
        let words = String::from_utf8_lossy(&output.stderr);
        return Err(Error::failure(format!("{program} failed ({}): {}", output.status, words.trim())));
    }
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}

/// The most tasks that the cluster allows in an array. A dry run makes do with Slurm's default if it cannot ask.
pub(crate) fn array_size(is_dry_run: bool) -> Result<usize> {
    match ask("scontrol", &["show", "config"], "").map(|config| array_size_in(&config)) {
        Ok(Some(0)) => Err(Error::failure("this cluster allows no job arrays")),
        Ok(size) => Ok(size.unwrap_or(DEFAULT_ARRAY_SIZE)),
        Err(_) if is_dry_run => Ok(DEFAULT_ARRAY_SIZE),
        Err(error) => Err(error),
    }
}

/// One submission.
pub(crate) struct JobArray {
    pub(crate) script: String,
    pub(crate) tasks: usize,
}

/// One array for each set of limits, split where it would be too long.
pub(crate) fn arrays(folder: &Folder, jobs: &[&Job], cluster: &Cluster, size: usize) -> Result<Vec<JobArray>> {
    let mut groups: Vec<Vec<&Job>> = Vec::new();
    for &job in jobs {
        match groups.iter_mut().rfind(|group| group[0].limits == job.limits && group.len() < size) {
            Some(group) => group.push(job),
            None => groups.push(vec![job]),
        }
    }
    let (program, folder) = (quoted(&own_path()?), quoted(&absolute(&folder.path)?));
    let array = |jobs: Vec<&Job>| {
        let options = cluster.options(jobs[0].limits, jobs.len());
        let options: String = options.iter().map(|option| format!("#SBATCH {option}\n")).collect();
        let ids: String = jobs.iter().map(|job| format!("  {}\n", job.id)).collect();
        let script = format!(
            "#!/bin/bash\n{options}\nset -eu\nfolder={folder}\njobs=(\n{ids})\n\
             mkdir -p \"$folder/{LOGS}\"\n\
             exec >>\"$folder/{LOGS}/${{SLURM_ARRAY_JOB_ID}}_$SLURM_ARRAY_TASK_ID.txt\" 2>&1\n\
             exec {program} batch work \"$folder\" \"${{jobs[$SLURM_ARRAY_TASK_ID]}}\"\n"
        );
        JobArray { script, tasks: jobs.len() }
    };
    Ok(groups.into_iter().map(array).collect())
}

impl JobArray {
    /// Gives Slurm's number for it.
    pub(crate) fn submit(&self) -> Result<String> {
        Ok(ask("sbatch", &["--parsable"], &self.script)?.trim().split(';').next().unwrap_or_default().into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bash_reads_back_any_text() {
        let text = "a 'b' \"$(c)\" `d` \\ %j !e\r\n#SBATCH --x\t\u{7f}f é*";
        let output = Command::new("bash").args(["-c", &format!("printf %s {}", quoted(text))]).output().unwrap();
        assert_eq!(String::from_utf8(output.stdout).unwrap(), text);
        assert!(!quoted(text).contains(['\r', '\n']));
    }

    #[test]
    fn both_limits_on_an_array_count() {
        assert_eq!(array_size_in("MaxArraySize            = 1001\nSchedulerParameters     = (null)\n"), Some(1001));
        assert_eq!(array_size_in("MaxArraySize = 90000\nSchedulerParameters = defer,max_array_tasks=50\n"), Some(50));
        assert_eq!(array_size_in("MaxJobCount = 7\n"), None);
    }
}
